import { replicaOf, type Stm } from '../../actors/replica/api/stm.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Action } from '../model/actions.ts';
import { nameOf as R } from '../model/scene.ts';
import type { Cue, Scenario } from './scenario.ts';

const [ALICE, BOB, CAROL, DAVE] = [0, 1, 2, 3];

const statusOf = ({ cluster }: Cue, id: ReplicaId): ReturnType<Stm['status']> => cluster.stm(id).status();

const isSettled = (cue: Cue): boolean =>
  cue.isIdle &&
  cue.cluster.ids.every((id) => {
    const { phase, applied } = statusOf(cue, id);
    return !cue.cluster.isUp(id) || (phase === 'running' && applied === cue.cluster.invariants.decided);
  });

const commit: Scenario = {
  title: 'Normal commit',
  warmUps: 3,
  beats: ({ leader, a }) => [
    {
      act: [['transfer', a, ALICE, BOB, 30]],
      say: `${R(a)} runs a transfer of 30 from alice to bob on its own copy, then forwards what it read and wrote to the leader, ${R(leader)}.`,
      show: [a, 'broadcaster'],
    },
    {
      when: (cue) => cue.inFlight('accept'),
      say: `${R(leader)} puts it in the next slot of the log and asks every voter to accept that. Click a message to open it.`,
      show: [leader, 'proposer'],
    },
    {
      when: (cue) => cue.inFlight('leaderVoted'),
      say: `A vote counts only once it is stored. ${R(leader)} has stored its own and says so: one more makes two of three.`,
      show: [leader, 'acceptor'],
    },
    {
      when: (cue) => cue.isIdle,
      say: `${R(a)} has stored its vote too, so the slot is decided. It certifies the transfer: nothing it read has changed, so it commits and the call resolves.`,
      show: [a, 'certifier'],
    },
    {
      when: isSettled,
      say: `${R(leader)} has counted the answers. Every replica reaches the same verdict by itself and applies the writes: one round of Paxos, no locks.`,
      show: [leader, 'certifier'],
    },
  ],
};

const conflict: Scenario = {
  title: 'Conflict',
  warmUps: 2,
  beats: ({ leader, a, b }) => [
    {
      act: [
        ['transfer', a, ALICE, BOB, 30],
        ['transfer', b, ALICE, CAROL, 50],
      ],
      say: `${R(a)} and ${R(b)} both take money from alice at the same moment. Each read the same balance, and neither knows of the other.`,
      show: [a, 'broadcaster'],
    },
    {
      when: (cue) => cue.inFlight('accept'),
      say: 'Paxos does not look inside transactions. It only gives them an order, which is the same on every replica.',
      show: [leader, 'proposer'],
    },
    {
      when: (cue) => [leader, a, b].some((id) => statusOf(cue, id).aborts > 0),
      say: 'The first commits. The second read alice.balance before the first wrote it, so certification aborts it, everywhere alike.',
      show: [leader, 'certifier'],
    },
    {
      when: (cue) => cue.inFlight('forward'),
      say: 'The loser runs its body again, this time on the new balance. Its caller notices nothing but the wait.',
    },
    {
      when: isSettled,
      say: 'The second attempt commits. Alice has paid both 30 and 50: no update was lost.',
    },
  ],
};

const leaderCrash: Scenario = {
  title: 'Leader crash',
  warmUps: 3,
  beats: ({ leader, a, b }) => [
    {
      act: [['transfer', a, CAROL, DAVE, 25]],
      say: `${R(a)} sends a transfer to the leader, ${R(leader)}, which proposes it for the next slot.`,
      show: [leader, 'proposer'],
    },
    {
      when: (cue) => cue.inFlight('accept'),
      act: [['crash', leader]],
      say: `${R(leader)} crashes with its proposal on the way. The others will store their votes, which decides the slot, but neither will know that.`,
      show: [a, 'proposer'],
    },
    {
      when: (cue) => cue.inFlight('probe'),
      say: 'The others see its connections close. They hold a trial vote, which stores nothing, to see who could win.',
    },
    {
      when: (cue) => cue.inFlight('prepare'),
      say: 'The winner picks a higher ballot and asks for promises. Each promise brings along the votes that its sender has cast.',
    },
    {
      when: (cue) => cue.inFlight('accept', a) || cue.inFlight('accept', b),
      say: 'The new leader found a vote for the open slot, so it must propose that same value again. That rule is the heart of Paxos.',
    },
    {
      when: isSettled,
      act: [['restart', leader]],
      say: `The transfer commits, exactly once. ${R(leader)} restarts and reads its disk.`,
      show: [leader, 'recovery'],
    },
    {
      when: isSettled,
      say: `${R(leader)} has fetched what it missed, and follows the new leader.`,
      show: [leader, 'proposer'],
    },
  ],
};

const duel: Scenario = {
  title: 'Duel',
  options: { voters: 5 },
  warmUps: 3,
  beats: ({ leader, a, b }) => [
    {
      act: [
        ['cut', a, b],
        ['crash', leader],
      ],
      say: `The leader, ${R(leader)}, crashes while ${R(a)} and ${R(b)} cannot hear each other. Both will want to take over.`,
      show: [a, 'proposer'],
    },
    {
      when: (cue) => cue.inFlight('grant'),
      say: 'A trial vote binds nobody, so the two voters in between grant it to both.',
    },
    {
      when: (cue) => cue.inFlight('prepare', a) && cue.inFlight('prepare', b),
      say: `Now they duel: ${R(a)} and ${R(b)} each ask for promises, under ballots of their own.`,
    },
    {
      when: (cue) => cue.inFlight('reject'),
      say: 'A voter promises to whoever reaches it first and rejects the other. A rejected proposer backs off, each for a different time.',
      show: [b, 'proposer'],
    },
    {
      when: (cue) => cue.cluster.leader() !== undefined,
      act: [
        ['mend', a, b],
        ['transfer', b, BOB, ALICE, 15],
      ],
      say: `Any two majorities share a voter, so one proposer prevails. The link is mended, and ${R(b)} makes a transfer.`,
    },
    { when: isSettled, say: 'The duel cost time and nothing else: there is one leader and one log.' },
  ],
};

const lostMajority: Scenario = {
  title: 'Lost majority',
  options: { suspectMs: 300 },
  warmUps: 3,
  beats: ({ leader, a, b }) => [
    {
      act: [
        ['crash', a],
        ['crash', b],
        ['transfer', leader, DAVE, ALICE, 40],
      ],
      say: `${R(a)} and ${R(b)} crash. ${R(leader)} proposes a transfer and votes for it, but one vote of three decides nothing.`,
      show: [leader, 'proposer'],
    },
    {
      when: (cue) => statusOf(cue, leader).phase === 'suspended',
      say: `With no majority behind it, ${R(leader)} steps down and suspends commits. Reads still work. The transfer waits; it has not failed.`,
      show: [leader, 'broadcaster'],
    },
    {
      when: ({ waitedMs }) => waitedMs >= 60,
      act: [['restart', a]],
      say: `${R(a)} comes back with every promise and vote on its disk. Two of three are a majority again.`,
      show: [a, 'recovery'],
    },
    {
      when: (cue) => cue.inFlight('accept'),
      say: 'They elect a leader under a higher ballot, which takes up the slot that was left open.',
      show: [leader, 'proposer'],
    },
    { when: isSettled, say: 'The transfer that waited commits, once. Its caller had nothing to retry.' },
  ],
};

const recovery: Scenario = {
  title: 'Recovery',
  options: { retainedLogBytes: 1 },
  warmUps: 3,
  beats: ({ leader, a, b }) => {
    const transfers: Action[] = [
      ['transfer', leader, ALICE, BOB, 10],
      ['transfer', a, CAROL, DAVE, 20],
    ];
    const isSaved = (cue: Cue, id: ReplicaId): boolean =>
      statusOf(cue, id).checkpointed >= statusOf(cue, leader).applied;
    return [
      {
        act: [['checkpoint', b]],
        say: `${R(b)} writes a checkpoint: all its objects as of one slot. The log before that is no longer needed.`,
        show: [b, 'recovery'],
      },
      {
        when: (cue) => isSaved(cue, b),
        act: [['crash', b], ...transfers],
        say: `${R(b)} crashes. The other two are a majority, and go on without it.`,
      },
      {
        when: isSettled,
        act: [
          ['checkpoint', leader],
          ['checkpoint', a],
        ],
        say: `They take checkpoints too. Here they keep hardly any log, so slots that ${R(b)} missed are soon gone.`,
        show: [leader, 'recovery'],
      },
      {
        when: ({ waitedMs }) => waitedMs > 160,
        act: [['restart', b]],
        say: `${R(b)} restarts from its own checkpoint, and asks a peer for the slots after it.`,
        show: [b, 'recovery'],
      },
      {
        when: (cue) => cue.inFlight('compacted'),
        say: `The peer no longer has those slots, and says so. ${R(b)} will pull the peer's whole state instead.`,
      },
      {
        when: (cue) => cue.inFlight('chunk'),
        say: 'The state travels in chunks, each with a checksum, and is installed in one step.',
      },
      {
        when: (cue) => isSettled(cue) && statusOf(cue, b).checkpointed >= statusOf(cue, leader).checkpointed,
        say: `${R(b)} has stored the new checkpoint and caught up. All three hold the same objects again.`,
      },
    ];
  },
};

const JOINER = 3;

const membership: Scenario = {
  title: 'Changing voters',
  warmUps: 3,
  joiners: 1,
  beats: ({ leader, a }) => {
    const countsVoters = (cue: Cue, count: number): boolean => statusOf(cue, leader).voters.length === count;
    return [
      {
        act: [['join']],
        say: `${R(JOINER)} starts with an empty disk, and asks to join. It has no vote yet, so the majority is still two of three.`,
        show: [JOINER, 'recovery'],
      },
      {
        when: (cue) => cue.inFlight('entries'),
        say: 'It first copies the log. If it died now, nothing would have changed for the others.',
        show: [JOINER, 'learner'],
      },
      {
        when: ({ cluster }) => cluster.invariants.epochs.proposals.size > 0,
        say: `${R(JOINER)} has caught up, and proposes a command that lists four voters. The present three decide it, like any transaction.`,
        show: [JOINER, 'recovery'],
      },
      {
        when: (cue) => countsVoters(cue, 4),
        say: 'That slot ends the epoch. The next belongs to the four voters, who elect a leader under a ballot that begins with 1.',
        show: [leader, 'proposer'],
      },
      {
        when: (cue) => isSettled(cue) && cue.cluster.leader() !== undefined,
        act: [['remove', leader]],
        say: `${R(JOINER)} votes, and ${R(leader)} is to go. The leader first checks that a majority of those who would remain is up.`,
        show: [leader, 'recovery'],
      },
      {
        when: (cue) => countsVoters(cue, 3),
        say: `The removal is decided. ${R(leader)} no longer votes, but serves its log until the others have a leader without it.`,
      },
      {
        when: ({ cluster }) => replicaOf(cluster.stm(leader)).hasEnded,
        act: [['transfer', JOINER, ALICE, BOB, 30]],
        say: `They have one, so ${R(leader)} marks its disk and stops for good. ${R(JOINER)} makes a transfer.`,
        show: [a, 'proposer'],
      },
      {
        when: (cue) => cue.isIdle,
        say: 'The transfer commits. A machine has been replaced, and commits paused only for two elections.',
        show: [JOINER, 'certifier'],
      },
    ];
  },
};

export const SCENARIO_NAMES = [
  'commit',
  'conflict',
  'leader-crash',
  'duel',
  'lost-majority',
  'recovery',
  'membership',
] as const;
export type ScenarioName = (typeof SCENARIO_NAMES)[number];

export const SCENARIOS: Record<ScenarioName, Scenario> = {
  commit,
  conflict,
  'leader-crash': leaderCrash,
  duel,
  'lost-majority': lostMajority,
  recovery,
  membership,
};
