import type { Received } from '../messages.ts';
import { isVoter, type ReplicaId } from '../vocabulary.ts';

// Which voters this one has stopped hearing. It tells them, so that a one-way cut is noticed at both ends.

/** For each other voter, the ticks since its last `progress`. Voters send one another one on every tick. */
export type Silences = { peer: ReplicaId; ticks: number }[];

export const noSilences = (id: ReplicaId, voters: number): Silences =>
  Array.from({ length: voters }, (_, peer) => ({ peer, ticks: 0 })).filter(({ peer }) => peer !== id);

export const withPeers = (silences: Silences, peers: ReplicaId[]): Silences =>
  peers.map((peer) => silences.find((silence) => silence.peer === peer) ?? { peer, ticks: 0 });

export const withHeard = (silences: Silences, heard: ReplicaId): Silences =>
  silences.map((silence) => (silence.peer === heard ? { peer: heard, ticks: 0 } : silence));

export const afterTick = (silences: Silences, patienceTicks: number): Silences =>
  silences.map(({ peer, ticks }) => ({ peer, ticks: Math.min(ticks + 1, patienceTicks + 1) }));

export const unheardIn = (silences: Silences, patienceTicks: number): ReplicaId[] =>
  silences.filter(({ ticks }) => ticks > patienceTicks).map(({ peer }) => peer);

/** Whether the sender is a voter that says that nothing from `id` reaches it. Release 1 never says so. */
export const isDeafTo = ({ from, deafTo = [] }: Received<'progress'>, id: ReplicaId): boolean =>
  isVoter(from) && deafTo.includes(id);
