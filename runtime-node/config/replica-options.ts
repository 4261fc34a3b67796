import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigurationError, messageOf } from '../../actors/errors.ts';
import type { Access } from '../../actors/ports.ts';
import { keepsStateInStore } from '../../machines/recovery/rules.ts';
import { hostAndPort, isLoopback, memberName, type PeerAddress } from '../address.ts';
import type { Authorize, ReplicaOptions, TlsOptions } from '../options.ts';
import type { Config } from './config.ts';
import { decodeText } from './encoding.ts';
import { firstExposed, type Process } from './processes.ts';
import type { FileSetting } from './values.ts';

export const peerOf = (address: PeerAddress): string =>
  address.clientPort === undefined ? memberName(address) : `${memberName(address)}:${address.clientPort}`;

/** A voter of the configuration: that of a `process.N` line, or with `undefined` the one at `Address`. */
export type ReplicaNumber = number | undefined;

export const folderOf = ({ logPath, dataDir }: Config, id: ReplicaNumber): string =>
  (id === undefined && dataDir) || join(logPath, String(id ?? 0));

/** Every voter's address that the configuration has. */
export const addressesOf = ({ processes, address, join }: Config): Process[] => [
  ...processes,
  ...(address ? [address] : []),
  ...join,
];

export function processOf({ processes, address }: Config, id: ReplicaNumber): Process {
  const process = id === undefined ? address : processes[id];
  if (process) return process;
  if (id === undefined) {
    throw new ConfigurationError(
      'Say which voter this is. A replica number is the N of a process.N line, such as 0; without one, give --address.',
    );
  }
  if (processes.length === 0) {
    throw new ConfigurationError(
      `The configuration has no process.${id}. To use its Address, leave the number out.`,
    );
  }
  const numbers = processes.map((_, number) => number).join(', ');
  throw new ConfigurationError(`The configuration has no process.${id}. Its replica numbers are ${numbers}.`);
}

/** Why no voter can start until it is given a secret, if that is so. */
export function missingSecretIn(config: Config): string | undefined {
  const { secret, listenHost = 'localhost' } = config;
  const exposed = firstExposed(addressesOf(config)) ?? { host: listenHost, source: 'ListenHost' };
  if (secret !== undefined || isLoopback(exposed.host)) return undefined;
  return (
    `${exposed.source}: ${exposed.host} is not a loopback address, so the replicas need a secret to start. ` +
    'Give them all the same long random string in PAXOS_STM_SECRET, Secret or SecretFile.'
  );
}

/** The options of `createReplica` for voter `id`. Reads the files that the configuration names. */
export function voterOptionsOf(config: Config, id: ReplicaNumber): ReplicaOptions {
  const own = processOf(config, id);
  const missingSecret = missingSecretIn(config);
  if (missingSecret) throw new ConfigurationError(missingSecret);
  const { failureModel, bootstrap, format, listenHost, origins, maxClients } = config;
  const folder = folderOf(config, id);
  // Under the other models a folder holds only a restored backup and the application's own storage.
  const isFolderGiven = config.isLogPathGiven || folder === config.dataDir;
  const usesFolder = keepsStateInStore(failureModel) || isFolderGiven || existsSync(folder);
  return {
    ...config.tuning,
    ...credentialsOf(config),
    ...(own.clientPort === undefined ? {} : { authorize: authorizeOf(config), origins, maxClients }),
    ...(id === undefined
      ? { address: peerOf(own), join: config.join.length > 0 ? config.join.map(peerOf) : undefined }
      : { id, peers: config.processes.map(peerOf) }),
    dataDir: usesFolder ? folder : undefined,
    failureModel,
    bootstrap,
    format,
    maxStateBytes: config.maxStateBytes,
    listenHost,
  };
}

export function credentialsOf(config: Config): Pick<ReplicaOptions, 'secret' | 'previousSecret' | 'tls'> {
  return { ...secretsIn(config), tls: voterTlsOf(config.tls) };
}

export function secretsIn(
  config: Pick<Config, 'secret' | 'previousSecret'>,
): Pick<ReplicaOptions, 'secret' | 'previousSecret'> {
  const read = (secret: Config['secret']) => (typeof secret === 'object' ? contentsOf(secret) : secret);
  return { secret: read(config.secret), previousSecret: read(config.previousSecret) };
}

function voterTlsOf({ key, cert, ca }: Config['tls']): TlsOptions | undefined {
  if (key && cert) return { key: pemIn(key), cert: pemIn(cert), ca: ca && pemIn(ca) };
  const given = key ?? cert ?? ca;
  if (!given) return undefined;
  throw new ConfigurationError(
    `${given.source} turns TLS on, so a replica needs TLSKeyFile and TLSCertFile.`,
  );
}

function authorizeOf({ readTokens, writeTokens }: Config): Authorize | undefined {
  // The time that looking up a hash takes says nothing about the token.
  const hashOf = (token: string): string => createHash('sha256').update(token).digest('hex');
  const accessByHash = new Map<string, Access>([
    ...readTokens.map((token) => [hashOf(token), 'read'] as const),
    ...writeTokens.map((token) => [hashOf(token), 'write'] as const),
  ]);
  return accessByHash.size === 0 ? undefined : (token) => accessByHash.get(hashOf(token)) ?? false;
}

export const usesTls = ({ tls }: Config): boolean => Object.values(tls).some(Boolean);

/** The URL of each client port that the configuration has, with the number of its `process.N` line, if any. */
export function clientUrlsOf(config: Config): { id: number | null; url: string }[] {
  const scheme = usesTls(config) ? 'https' : 'http';
  return addressesOf(config)
    .flatMap(({ host, clientPort }, index) => {
      const id = index < config.processes.length ? index : null;
      return clientPort === undefined ? [] : [{ id, url: `${scheme}://${hostAndPort(host, clientPort)}` }];
    })
    .filter(({ url }, index, all) => all.findIndex((other) => other.url === url) === index);
}

export function pemIn(file: FileSetting): string {
  const contents = contentsOf(file);
  if (contents.includes('-----BEGIN ')) return contents;
  throw new ConfigurationError(`${file.source} names ${file.path}, which is not in PEM form.`);
}

function contentsOf({ path, source }: FileSetting): string {
  if (path.includes('-----BEGIN ')) {
    throw new ConfigurationError(`${source} takes the name of a file, not its contents.`);
  }
  let contents: string | undefined;
  try {
    contents = decodeText(readFileSync(path))?.text.trim();
  } catch (cause) {
    throw new ConfigurationError(`${source} cannot be read: ${messageOf(cause)}.`);
  }
  if (!contents) throw new ConfigurationError(`${source} names ${path}, which holds no text.`);
  return contents;
}
