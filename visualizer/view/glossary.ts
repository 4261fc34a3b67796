import type { MachineName } from '../../machines/catalogue.ts';
import type { Message } from '../../machines/messages.ts';

type Family = 'election' | 'proposal' | 'answer' | 'decision' | 'catch-up';

const MESSAGES: Record<Message['type'], [Family, string]> = {
  probe: ['election', 'A trial vote: would you back me as leader? It stores nothing and binds nobody.'],
  grant: ['election', 'Yes to a trial vote, with the highest ballot that the sender has promised.'],
  prepare: ['election', 'Phase 1 of Paxos: promise to accept nothing below this ballot.'],
  promise: [
    'election',
    'The promise is stored. It brings the votes in open slots, which a leader must honour.',
  ],
  reject: ['election', 'The ballot is refused: the sender has promised another since.'],
  handOver: ['election', 'Asks the leader to resign in favour of another voter.'],
  forward: [
    'proposal',
    'A batch of transactions, with their reads and writes, for the leader to put in a slot.',
  ],
  accept: ['proposal', 'Phase 2 of Paxos: vote for this value in this slot.'],
  accepted: ['answer', 'The vote is stored. A majority of these decides the slot.'],
  leaderVoted: ['decision', 'The leader’s vote is stored, so the receiver’s own completes a majority.'],
  commit: ['decision', 'All that this ballot proposed is decided, up to this slot. It is the heartbeat too.'],
  support: ['answer', 'A follower still backs the leader. Without a majority of these it steps down.'],
  progress: ['catch-up', 'How far the sender has got, so that a replica that lags finds out.'],
  fetch: ['catch-up', 'Send me the decided slots from this one on.'],
  entries: ['catch-up', 'Decided slots that the receiver missed.'],
  compacted: ['catch-up', 'Those slots are gone from my log. Take a checkpoint instead.'],
  pull: ['catch-up', 'Send me this chunk of your state.'],
  chunk: ['catch-up', 'A piece of a checkpoint.'],
  hello: ['catch-up', 'Who are you, and which cluster do you belong to?'],
  introduction: ['catch-up', 'The answer to hello: members, failure model and cluster.'],
  rejoin: ['catch-up', 'I lost my memory. I need a ballot newer than any I could have promised.'],
  diverged: [
    'catch-up',
    'We have applied the same slots and hold different state, so neither of us may commit.',
  ],
  welcome: ['catch-up', 'Such a ballot is in force. Vote again once you have learned up to this slot.'],
};

const meanings = new Map(Object.entries(MESSAGES));

export const familyOf = (type = ''): Family => meanings.get(type)?.[0] ?? 'catch-up';
export const meaningOf = (type: string): string => meanings.get(type)?.[1] ?? '';

export const DUTIES: Record<MachineName, string> = {
  proposer: 'Follows a leader or becomes one, and puts batches into slots.',
  acceptor: 'Promises and votes, and stores each before it answers.',
  learner: 'Finds out what each slot holds, and delivers slots in order.',
  broadcaster: 'Gets this replica’s own batches to the leader.',
  certifier: 'Gives each delivered transaction its verdict.',
  recovery: 'Brings the replica back, and keeps its checkpoints.',
};
