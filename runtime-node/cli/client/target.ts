import { resolve } from 'node:path';
import { ConfigurationError } from '../../../actors/errors.ts';
import { loadConfig } from '../../config/config.ts';
import { clientUrlsOf, pemIn } from '../../config/replica-options.ts';
import { roleOf } from '../../options.ts';
import { type ClientFlags, DEFAULT_CONFIG_FILE } from '../arguments.ts';

/** What a command brings to any client port. */
export interface ClientSettings {
  token: string;
  ca: string | undefined;
  timeoutMs: number;
}

/** How to reach a running cluster. */
export interface Target extends ClientSettings {
  /** `id` is `null` for a URL from the command line. */
  voters: { id: number | null; url: string }[];
}

export function targetOf({ config: file, connect, timeout }: ClientFlags, env = process.env): Target {
  // A file that merely lies here may describe another cluster, whose tokens must not be sent to this one.
  const config = connect && file === undefined ? undefined : loadConfig(file ?? DEFAULT_CONFIG_FILE, env);
  const voters =
    connect?.map((address) => ({ id: null, url: urlOf(address) })) ??
    Array.from((config && clientUrlsOf(config)) ?? [], ([id, url]) => ({ id, url }));
  if (voters.length === 0) {
    throw new ConfigurationError(
      'No replica has a client port. Write process.N = host:replicaPort:clientPort.',
    );
  }
  const caPath = env.PAXOS_STM_TLS_CA_FILE;
  const caFile = caPath ? { path: resolve(caPath), source: 'PAXOS_STM_TLS_CA_FILE' } : config?.tls.ca;
  const token = env.PAXOS_STM_TOKEN?.trim() || (config?.readTokens[0] ?? config?.writeTokens[0] ?? '');
  return { voters, token, ca: caFile && pemIn(caFile), timeoutMs: timeout * 1000 };
}

function urlOf(address: string): string {
  const url = address.includes('://') ? address.trim() : `http://${address.trim()}`;
  try {
    roleOf({ connect: [url] });
  } catch {
    // The address is not repeated, because it may have a password in it.
    throw new ConfigurationError('--connect takes the URLs of client ports, such as http://127.0.0.1:3001.');
  }
  return new URL(url).origin.replace(/^ws/, 'http');
}
