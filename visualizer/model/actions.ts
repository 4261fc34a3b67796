import type { ReplicaId } from '../../machines/vocabulary.ts';

export const ACCOUNTS = ['alice', 'bob', 'carol', 'dave'] as const;
export const MAX_AMOUNT = 1000;
/** As many as the ring has room for. Removed ones stay in the picture, and so count. */
export const MAX_REPLICAS = 8;

/** What a person can do to a simulated cluster. Accounts are given by their position in `ACCOUNTS`. */
export type Action =
  | readonly ['crash' | 'restart' | 'wipe' | 'checkpoint' | 'remove', replica: ReplicaId]
  | readonly ['join']
  | readonly ['cut' | 'mend', a: ReplicaId, b: ReplicaId]
  | readonly ['drop', packet: number]
  | readonly ['transfer', replica: ReplicaId, from: number, to: number, amount: number]
  | readonly ['traffic', isOn: 0 | 1];

/** Absent wherever the cluster may only be looked at. */
export type Act = (...actions: Action[]) => void;
