import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = [
  ...caughtBy('model', [
    mutant('vote-under-lower-ballot', 'An acceptor votes below its promise.', 'machines/acceptor.ts', [
      "eventOf(event, 'accept').ballot < context.promised",
      'false',
    ]),
    mutant('answer-before-write', 'An acceptor answers before its write is stored.', 'machines/acceptor.ts', [
      'context.lastStored === write',
      'context.lastStored <= write',
    ]),
    mutant(
      'quorum-one-short',
      'A leader needs one answer less than a majority.',
      'machines/proposer/rules.ts',
      [
        'count >= majorityOf(context.voters.length)',
        'count >= Math.max(1, majorityOf(context.voters.length) - 1)',
      ],
    ),
    mutant('half-is-a-majority', 'Two of four voters are a quorum.', 'machines/vocabulary.ts', [
      'Math.floor(voters / 2) + 1',
      'Math.ceil(voters / 2)',
    ]),
    mutant('vote-counted-twice', 'A repeated vote completes a majority.', 'machines/proposer/rules.ts', [
      'including(open.voters, from).length',
      '[...open.voters, from].length',
    ]),
    mutant(
      'two-votes-choose',
      "A follower of five takes its vote and the leader's for a majority.",
      'machines/proposer/rules.ts',
      [' && isMajority(context, 2)', ''],
    ),
    mutant(
      'own-vote-doubled',
      "A follower's vote comes back to it as the leader's.",
      'machines/proposer/rules.ts',
      ["eventOf(event, 'accepted').from === context.id && ", ''],
    ),
    mutant(
      'old-vote-counted',
      'A vote for an earlier ballot completes a majority.',
      'machines/proposer/rules.ts',
      ['return ballot === context.ballot && !!open', 'return ballot <= context.ballot && !!open'],
    ),
  ]),
  ...caughtBy('simulation', [
    mutant(
      'stored-before-sync',
      'A write counts as stored once it has begun.',
      'actors/replica/engine/engine.ts',
      [
        "this.#notifyAfter(this.storage.sync(), { type: 'stored', write });",
        "this.storage.sync().catch(this.#owner.fail); this.#notifyAfter(Promise.resolve(), { type: 'stored', write });",
      ],
    ),
  ]),
];
