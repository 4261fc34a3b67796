import { caughtBy, mutant } from '../mutant.ts';

const PROPOSER = 'machines/proposer/rules.ts';
const CHANGE_RULES = 'machines/recovery/change-rules.ts';

export const MUTANTS = [
  ...caughtBy('exploration', [
    mutant('quorum-of-old-voters', 'After a change, a leader still counts by the old voters.', PROPOSER, [
      'return { id, epoch, voters, rejoiners,',
      'return { id, epoch, voters: context.voters, rejoiners,',
    ]),
    mutant(
      'slot-beyond-change-delivered',
      'A learner delivers what the old voters chose after the change.',
      'machines/learner.ts',
      [' && epochOf(chosen.ballot) === epoch', ''],
    ),
  ]),
  ...caughtBy('model', [
    mutant(
      'stale-change-obeyed',
      'A change that names an epoch that has ended takes effect too.',
      'machines/membership.ts',
      [' && batch.startsWith(`', ' || batch.startsWith(`'],
    ),
    mutant(
      'welcome-outlives-its-epoch',
      'A voter that lost its memory votes in the next epoch, on a welcome from a leader that was behind.',
      'machines/acceptor.ts',
      ['<= context.mustLearnThrough;', '< context.mustLearnThrough;'],
    ),
    mutant(
      'vote-in-ended-epoch',
      'An acceptor votes under the ballots of past epochs.',
      'machines/acceptor.ts',
      ['.ballot) !== context.epoch', '.ballot) > context.epoch'],
    ),
    mutant('removed-voter-counted', 'A leader counts the vote of a removed voter.', PROPOSER, [
      'if (!context.voters.includes(from)) return false;',
      '',
    ]),
    mutant('removal-checks-old-voters-only', 'A removal may leave no majority that is up.', CHANGE_RULES, [
      ' && holdsMajority(after, confirmed)',
      ' && after.length > 0',
    ]),
    mutant(
      'removed-voter-leaves-early',
      'A removed voter leaves before the new voters have a leader.',
      CHANGE_RULES,
      ['epochOf(ballot) >= newestVoters(context).epoch', 'epochOf(ballot) >= 0'],
    ),
  ]),
];
