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

export const folderOf = ({ logPath }: Config, id: number): string => join(logPath, String(id));

export function processOf({ processes }: Config, id: number): Process {
  const process = processes[id];
  if (process) return process;
  const numbers = processes.map((_, number) => number).join(', ');
  throw new ConfigurationError(`The configuration has no process.${id}. Its replica numbers are ${numbers}.`);
}

/** Why no voter can start until it is given a secret, if that is so. */
export function missingSecretIn({ secret, processes, listenHost = 'localhost' }: Config): string | undefined {
  const exposed = firstExposed(processes) ?? { host: listenHost, source: 'ListenHost' };
  if (secret !== undefined || isLoopback(exposed.host)) return undefined;
  return (
    `${exposed.source}: ${exposed.host} is not a loopback address, so the replicas need a secret to start. ` +
    'Give them all the same long random string in PAXOS_STM_SECRET, Secret or SecretFile.'
  );
}

/** The options of `createReplica` for voter `id`. Reads the files that the configuration names. */
export function voterOptionsOf(config: Config, id: number): ReplicaOptions {
  const { clientPort } = processOf(config, id);
  const missingSecret = missingSecretIn(config);
  if (missingSecret) throw new ConfigurationError(missingSecret);
  const { failureModel, bootstrap, format, listenHost, origins, maxClients } = config;
  const folder = folderOf(config, id);
  // Under the other models a folder holds only a restored backup and the application's own storage.
  const usesFolder = keepsStateInStore(failureModel) || config.isLogPathGiven || existsSync(folder);
  return {
    ...config.tuning,
    ...credentialsOf(config),
    ...(clientPort === undefined ? {} : { authorize: authorizeOf(config), origins, maxClients }),
    id,
    peers: config.processes.map(peerOf),
    dataDir: usesFolder ? folder : undefined,
    failureModel,
    bootstrap,
    format,
    maxStateBytes: config.maxStateBytes,
    listenHost,
  };
}

export function credentialsOf({ secret, tls }: Config): Pick<ReplicaOptions, 'secret' | 'tls'> {
  return { secret: typeof secret === 'object' ? contentsOf(secret) : secret, tls: voterTlsOf(tls) };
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

/** The URLs of the voters that have a client port, by replica number. */
export function clientUrlsOf({ processes, tls }: Config): Map<number, string> {
  const scheme = Object.values(tls).some(Boolean) ? 'https' : 'http';
  const urls = new Map<number, string>();
  for (const [id, { host, clientPort }] of processes.entries()) {
    if (clientPort !== undefined) urls.set(id, `${scheme}://${hostAndPort(host, clientPort)}`);
  }
  return urls;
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
