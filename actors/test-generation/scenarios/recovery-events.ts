import type { EventOf, Loaded, ReplicaEvent } from '../../../machines/events.ts';
import type { Cluster } from '../../../machines/messages.ts';
import type { RecoveryInput } from '../../../machines/recovery/rules.ts';
import type { FailureModel } from '../../../machines/vocabulary.ts';
import { awaitsVote, type RecoveryFacts } from '../rules/recovery-facts.ts';
import { type Scenario, when } from './scenario.ts';

export type RecoveryScenario = Scenario<RecoveryInput, RecoveryFacts>;

const members = ['a', 'b', 'c'];
export const trust = { ballot: 101, through: 0 };

export const voter = (changes: Partial<RecoveryInput> = {}): RecoveryInput => ({
  id: 1,
  life: 'now',
  members,
  failureModel: 'FullStableStorage',
  bootstrap: false,
  patienceTicks: 1,
  ...changes,
});

export const clusterOf = (failureModel: FailureModel = 'FullStableStorage', id = 'ours'): Cluster => ({
  id,
  members,
  failureModel,
  founders: ['t0', 't1', null],
  seed: null,
});

export const loaded = (changes: Partial<Loaded> = {}): ReplicaEvent => ({
  type: 'loaded',
  ...{ token: 't1', cluster: null, seed: null, trust: null, votes: [], applied: 0, damaged: false },
  ...changes,
});

export const introduction = (from: number, changes: Partial<EventOf<'introduction'>> = {}): ReplicaEvent => ({
  type: 'introduction',
  ...{ from, life: 'now', token: `t${from}`, members, failureModel: 'FullStableStorage', bootstrap: false },
  ...{ seed: null, cluster: null, lostMemory: false, metEarlierLife: false },
  ...changes,
});

export const hello = (
  from: number,
  token: string,
  changes: Partial<EventOf<'hello'>> = {},
): ReplicaEvent => ({
  type: 'hello',
  from,
  life: 'x',
  token,
  isMember: false,
  ...changes,
});
export const welcome = (life: string): ReplicaEvent => ({
  type: 'welcome',
  from: 0,
  life,
  ballot: 200,
  through: 3,
});

/** The ends of whatever work it has asked for. */
export const completions = (facts: RecoveryFacts): ReplicaEvent[] => [
  ...when(facts.joining, { type: 'joined' }),
  ...when(awaitsVote(facts) && !facts.lostMemory, { type: 'voting' }),
  ...when(facts.isCatchingUp, { type: 'caughtUp' }),
  ...when(facts.isWritingCheckpoint, { type: 'checkpointEnded' }),
];
