import type { ReplicaOptions } from '../../runtime-node/options.ts';

export const VOTERS = [0, 1, 2];

/** Three places to run a voter, and the links between them. */
export interface Hosts {
  description: string;
  peers: string[];
  security: Pick<ReplicaOptions, 'secret' | 'tls'>;
  /** The words to put before a command to run it on a host. */
  launcherOf(host: number): string[];
  /** For a port that the voter on this host dials, the port that it is to reach instead. */
  detoursOf(host: number): Record<number, number>;
  /** Silently stops what one host sends to another. */
  cut(from: number, to: number): void;
  mend(from: number, to: number): void;
  remove(): void;
}

export const PAIRS = VOTERS.flatMap((high) => VOTERS.slice(0, high).map((low) => ({ low, high })));
