import type { Epoch, ReplicaId } from '../../machines/vocabulary.ts';

/** What a voter may do between a start and a crash. */
export interface LifeBounds {
  /** How many of its campaigns are heard, whenever they come. Each yields at most one ballot. */
  campaigns: number;
  /** The only peer that its probes reach. Without one they reach all. */
  asks?: ReplicaId;
  /** The only epoch in which its campaigns are heard. */
  epoch?: Epoch;
  /** As leader it is given a command that makes these the voters, before any batch. */
  changesTo?: ReplicaId[];
}

export interface VoterBounds extends LifeBounds {
  /** It may crash once, at any moment, and come back. */
  restart?: LifeBounds & { memory: 'kept' | 'lost' };
}

export interface Bounds {
  /** A leader may be given a batch of its own for each free slot up to this one. */
  slots: number;
  voters: VoterBounds[];
  /** How many of them vote from the start; by default all. The others follow the log until it adds them. */
  founders?: number;
  /** Lets a candidate repeat its requests after it has learned more slots. Exact repeats are always covered. */
  resends?: boolean;
  /** Otherwise the messages of a phase are lost once its proposer has shown that the phase is over. */
  deliversLateMessages?: boolean;
}

export const foundersOf = ({ founders, voters }: Bounds): number => founders ?? voters.length;

function describeLife({ campaigns, asks, epoch, changesTo }: LifeBounds): string[] {
  const times = ['', 'once', 'twice'][campaigns] ?? `${campaigns} times`;
  const where = epoch === undefined ? '' : ` in epoch ${epoch}`;
  return [
    ...(campaigns > 0 ? [`campaigns ${times}${where}${asks === undefined ? '' : ` (asking ${asks})`}`] : []),
    ...(changesTo ? [`proposes [${changesTo.join(' ')}]`] : []),
  ];
}

function describeVoter({ restart, ...first }: VoterBounds, id: ReplicaId): string[] {
  const events = describeLife(first);
  if (restart)
    events.push(
      `restarts ${restart.memory === 'kept' ? 'with' : 'without'} memory`,
      ...describeLife(restart),
    );
  return events.length > 0 ? [`${id} ${events.join(', ')}`] : [];
}

export const describeBounds = ({ slots, voters, founders, resends, deliversLateMessages }: Bounds): string =>
  [
    `${slots} ${slots === 1 ? 'slot' : 'slots'}`,
    ...(founders ? [`${founders} of ${voters.length} found`] : []),
    ...voters.flatMap(describeVoter),
    ...(resends ? ['resends'] : []),
    ...(deliversLateMessages ? ['late messages'] : []),
  ].join('; ');
