import { resolve } from 'node:path';
import { ConfigurationError } from '../../../actors/errors.ts';
import { type Config, loadConfig } from '../../config/config.ts';
import { clientUrlsOf, pemIn } from '../../config/replica-options.ts';
import { roleOf } from '../../options.ts';
import type { ClientFlags } from '../arguments.ts';

/** What a command brings to any client port. */
export interface ClientSettings {
  token: string;
  ca: string | undefined;
  timeoutMs: number;
}

/** How to reach a running cluster. */
export interface Target extends ClientSettings {
  /** `id` is `null` unless a `process.N` line gives it. */
  voters: { id: number | null; url: string }[];
  /** Whether the user named these URLs, as against a configuration that the cluster may have outgrown. */
  isExplicit: boolean;
}

export function configFor({ config: file, connect }: ClientFlags): Config | undefined {
  // A file that merely lies here may describe another cluster, whose tokens must not be sent to this one.
  return connect && file === undefined ? undefined : loadConfig(file);
}

export function clientSettingsOf({ timeout }: ClientFlags, config: Config | undefined): ClientSettings {
  const { PAXOS_STM_TLS_CA_FILE: caPath, PAXOS_STM_TOKEN } = process.env;
  const caFile = caPath ? { path: resolve(caPath), source: 'PAXOS_STM_TLS_CA_FILE' } : config?.tls.ca;
  const token = PAXOS_STM_TOKEN?.trim() || (config?.readTokens[0] ?? config?.writeTokens[0] ?? '');
  return { token, ca: caFile && pemIn(caFile), timeoutMs: timeout * 1000 };
}

export function targetOf(flags: ClientFlags, config = configFor(flags)): Target {
  const voters =
    flags.connect?.map((address) => ({ id: null, url: urlOf(address) })) ??
    (config ? clientUrlsOf(config) : []);
  if (voters.length === 0) {
    throw new ConfigurationError(
      'No replica has a client port. Write process.N, Address or Join as host:replicaPort:clientPort, or use --connect.',
    );
  }
  return { ...clientSettingsOf(flags, config), voters, isExplicit: flags.connect !== undefined };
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
