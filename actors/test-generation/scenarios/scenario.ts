import { NO_SESSIONS } from '../../../machines/certifier/sessions.ts';
import type { ReplicaEvent } from '../../../machines/events.ts';
import type { Membership } from '../../../machines/membership.ts';

/** A small world for one machine. Every sequence of the offered events, up to `depth`, is tried. */
export interface Scenario<Input = unknown, Facts = unknown> {
  name: string;
  input: Input;
  /** Leads to the state from which the search starts. */
  opening?: ReplicaEvent[];
  depth: number;
  /** What can happen next. It sees the rules' facts, never the machine. */
  offers(facts: Facts): ReplicaEvent[];
}

export const when = (isPossible: unknown, ...events: ReplicaEvent[]): ReplicaEvent[] =>
  isPossible ? events : [];

export const tick: ReplicaEvent = { type: 'tick' };

export const installed = (
  slot: number,
  from: number | null,
  sessions = NO_SESSIONS,
  membership?: Membership,
): ReplicaEvent => ({
  type: 'installed',
  slot,
  sessions,
  from,
  ...(membership && { membership }),
});

/** A value that names the ballot that first proposed it, so that a mix-up shows. */
export const valueFor = (ballot: number, slot: number): string[] => [`b${ballot}@0#${slot}`];

export const voteFor = (ballot: number, slot: number) => ({ slot, ballot, value: valueFor(ballot, slot) });

export const accept = (ballot: number, slot: number): ReplicaEvent => ({
  type: 'accept',
  from: ballot % 100,
  ...voteFor(ballot, slot),
});

export const commit = (ballot: number, through: number): ReplicaEvent => ({
  type: 'commit',
  from: ballot % 100,
  ballot,
  through,
});
