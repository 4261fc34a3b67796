import type { Command } from 'commander';
import type { Config } from '../../config/config.ts';
import { type ConfigFlags, configOption } from '../arguments.ts';
import { printJson, tell } from '../output/terminal.ts';

const HIDDEN = '(hidden)';

export function register(program: Command): void {
  program
    .command('config')
    .description('print the effective configuration as JSON, or what is wrong with it')
    .addOption(configOption())
    .action(showConfig);
}

async function showConfig({ config: file }: ConfigFlags): Promise<void> {
  const { loadConfig } = await import('../../config/config.ts');
  const { credentialsOf, missingSecretIn, peerOf } = await import('../../config/replica-options.ts');
  const config = loadConfig(file);
  credentialsOf(config);
  // Only a warning, because the secret may well be given to the replicas alone.
  const missingSecret = missingSecretIn(config) ?? [];
  for (const warning of config.warnings.concat(missingSecret)) tell(`warning: ${warning}`);
  const { processes, address, join } = config;
  const addresses = {
    peers: processes.map(peerOf),
    address: address ? peerOf(address) : null,
    join: join.map(peerOf),
  };
  printJson({ ...addresses, ...shownPartOf(config) });
}

function shownPartOf({ tls, secret, previousSecret, ...config }: Config): object {
  return {
    failureModel: config.failureModel,
    logPath: config.logPath,
    dataDir: config.dataDir ?? null,
    ...config.tuning,
    maxStateBytes: config.maxStateBytes ?? null,
    bootstrap: config.bootstrap,
    format: config.format ?? null,
    listenHost: config.listenHost ?? null,
    maxClients: config.maxClients ?? null,
    origins: config.origins ?? null,
    secret: secret === undefined ? null : HIDDEN,
    previousSecret: previousSecret === undefined ? null : HIDDEN,
    readTokens: config.readTokens.map(() => HIDDEN),
    writeTokens: config.writeTokens.map(() => HIDDEN),
    tls: tls.key ? { keyFile: tls.key.path, certFile: tls.cert?.path, caFile: tls.ca?.path ?? null } : null,
  };
}
