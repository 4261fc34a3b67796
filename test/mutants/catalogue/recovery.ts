import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = [
  ...caughtBy('model', [
    mutant('wiped-voter-votes', 'An empty store passes for a founder.', 'machines/recovery/founding.ts', [
      'cluster.founders[id] === own.token && !own.lostMemory',
      'cluster.founders[id] !== null && !own.lostMemory',
    ]),
    mutant('rejoiner-votes-early', 'A rejoiner votes before it has caught up.', 'machines/acceptor.ts', [
      'context.decided >= context.mustLearnThrough',
      'true',
    ]),
    mutant(
      'welcome-under-old-ballot',
      'A rejoiner is let in without a new ballot.',
      'machines/proposer/rules.ts',
      ['isCovered(context, { id: from, life })', 'true'],
    ),
    mutant(
      'checkpoint-drops-sessions',
      'A checkpoint comes without the duplicate table.',
      'machines/certifier/certifier.ts',
      ['enqueue.assign({ slot, sessions, membership });', 'enqueue.assign({ slot, membership });'],
    ),
  ]),
  ...caughtBy('simulation', [
    mutant('promise-not-reloaded', 'A restart skips stored promises.', 'actors/replica/storage/loader.ts', [
      'else if (this.trust) this.trust.ballot',
      "else if (this.trust && entry.type === 'voted') this.trust.ballot",
    ]),
    mutant(
      'damaged-journal-trusted',
      'A voter with a broken journal votes.',
      'actors/replica/storage/loader.ts',
      ['brokenAt !== undefined || lostWrites', 'lostWrites'],
    ),
    mutant(
      'checkpoint-drops-votes',
      'A checkpoint leaves out open votes.',
      'actors/replica/engine/engine.ts',
      [
        'votes: votes.map((vote) => ({ ...vote, payloads: this.#router.payloads.of(vote.value) })),',
        'votes: [],',
      ],
    ),
    mutant(
      'checkpoint-drops-writes',
      'A checkpoint comes without recent writes.',
      'actors/replica/log/replicated-state.ts',
      ['this.#history.load(history);', ''],
    ),
  ]),
];
