import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = [
  ...caughtBy('model', [
    mutant('earlier-votes-ignored', 'A new leader ignores earlier votes.', 'machines/proposer/rules.ts', [
      'slots.takeOver(decided, campaign.votes,',
      'slots.takeOver(decided, [],',
    ]),
    mutant(
      'first-vote-inherited',
      'A new leader takes the first vote, not the highest.',
      'machines/proposer/campaign.ts',
      ['vote.ballot > (highest.get(vote.slot)?.ballot ?? 0)', '!highest.has(vote.slot)'],
    ),
    mutant('stale-candidate', 'A candidate that lacks decided slots gets promises.', 'machines/acceptor.ts', [
      ' && decided >= context.decided;',
      ';',
    ]),
    mutant(
      'trial-vote-outdated',
      'A promise since the trial vote does not void it.',
      'machines/acceptor.ts',
      ['context.promised === promised || isRepeat', 'context.promised < ballot || isRepeat'],
    ),
    mutant('ballot-promised-twice', 'Two campaigns get a promise for one ballot.', 'machines/acceptor.ts', [
      ' && context.promisedTo === campaign',
      '',
    ]),
    mutant(
      'lost-slot-announced',
      'A leader announces a slot that went to another.',
      'machines/proposer/rules.ts',
      [
        'open ? !isSameValue(open.value, value) : slot >= window.nextSlot',
        'open ? false : slot >= window.nextSlot',
      ],
    ),
    mutant('any-proposal-delivered', "A learner delivers another ballot's proposal.", 'machines/learner.ts', [
      'slot === decided + 1 && ballot === chosen.ballot',
      'slot === decided + 1 && ballot <= chosen.ballot',
    ]),
  ]),
];
