/** Replaces text that occurs exactly once in a file. */
export interface Patch {
  file: string;
  from: string;
  to: string;
}

/** A bug that someone could plausibly write. It exists only in a temporary copy of the source. */
export interface Mutant {
  name: string;
  bug: string;
  patches: Patch[];
}

const mutant = (name: string, bug: string, file: string, ...edits: [from: string, to: string][]): Mutant => ({
  name,
  bug,
  patches: edits.map(([from, to]) => ({ file, from, to })),
});

const VOTING = [
  mutant('vote-under-lower-ballot', 'An acceptor votes below its promise.', 'machines/acceptor.ts', [
    "eventOf(event, 'accept').ballot < context.promised",
    'false',
  ]),
  mutant('answer-before-write', 'An acceptor answers before its write is stored.', 'machines/acceptor.ts', [
    'context.lastStored === write',
    'context.lastStored <= write',
  ]),
  mutant('stored-before-sync', 'A write counts as stored once it has begun.', 'actors/replica/engine.ts', [
    "this.#notifyAfter(this.storage.sync(), { type: 'stored', write });",
    "this.storage.sync().catch(this.#owner.fail); this.#notifyAfter(Promise.resolve(), { type: 'stored', write });",
  ]),
  mutant(
    'quorum-one-short',
    'A leader needs one answer less than a majority.',
    'machines/proposer-rules.ts',
    ['count >= majorityOf(context.voters)', 'count >= Math.max(1, majorityOf(context.voters) - 1)'],
  ),
  mutant('half-is-a-majority', 'Two of four voters are a quorum.', 'machines/vocabulary.ts', [
    'Math.floor(voters / 2) + 1',
    'Math.ceil(voters / 2)',
  ]),
  mutant('vote-counted-twice', 'A repeated vote completes a majority.', 'machines/proposer-rules.ts', [
    'including(open.voters, from).length',
    '[...open.voters, from].length',
  ]),
  mutant(
    'two-votes-choose',
    "A follower of five takes its vote and the leader's for a majority.",
    'machines/proposer-rules.ts',
    [' && isMajority(context, 2)', ''],
  ),
  mutant(
    'own-vote-doubled',
    "A follower's vote comes back to it as the leader's.",
    'machines/proposer-rules.ts',
    ["eventOf(event, 'accepted').from === context.id && ", ''],
  ),
  mutant(
    'old-vote-counted',
    'A vote for an earlier ballot completes a majority.',
    'machines/proposer-rules.ts',
    ['return ballot === context.ballot && !!open', 'return ballot <= context.ballot && !!open'],
  ),
];

const TAKEOVER = [
  mutant('earlier-votes-ignored', 'A new leader ignores earlier votes.', 'machines/proposer-rules.ts', [
    'slots.takeOver(decided, campaign.votes)',
    'slots.takeOver(decided, [])',
  ]),
  mutant(
    'first-vote-inherited',
    'A new leader takes the first vote, not the highest.',
    'machines/campaign.ts',
    ['vote.ballot > (highest.get(vote.slot)?.ballot ?? 0)', '!highest.has(vote.slot)'],
  ),
  mutant('stale-candidate', 'A candidate that lacks decided slots gets promises.', 'machines/acceptor.ts', [
    ' && decided >= context.decided;',
    ';',
  ]),
  mutant('trial-vote-outdated', 'A promise since the trial vote does not void it.', 'machines/acceptor.ts', [
    'context.promised === promised || isRepeat',
    'context.promised < ballot || isRepeat',
  ]),
  mutant('ballot-promised-twice', 'Two campaigns get a promise for one ballot.', 'machines/acceptor.ts', [
    ' && context.promisedTo === campaign',
    '',
  ]),
  mutant(
    'lost-slot-announced',
    'A leader announces a slot that went to another.',
    'machines/proposer-rules.ts',
    [
      'open ? !isSameValue(open.value, value) : slot >= window.nextSlot',
      'open ? false : slot >= window.nextSlot',
    ],
  ),
  mutant('any-proposal-delivered', "A learner delivers another ballot's proposal.", 'machines/learner.ts', [
    'slot === decided + 1 && ballot === chosen.ballot',
    'slot === decided + 1 && ballot <= chosen.ballot',
  ]),
];

const CERTIFICATION = [
  mutant('no-read-set-check', 'Stale reads do not abort.', 'machines/certification.ts', [
    'if (writtenAt > start)',
    'if (writtenAt < 0)',
  ]),
  mutant(
    'read-check-off-by-one',
    'A write in the very next slot is no conflict.',
    'machines/certification.ts',
    ['if (writtenAt > start)', 'if (writtenAt > start + 1)'],
  ),
  mutant('aborted-predecessor-read', 'A chain goes on from an aborted member.', 'machines/certification.ts', [
    'for (const field of transaction.writes) neverWritten.add(field);',
    '',
  ]),
  mutant('no-duplicate-check', 'A resent batch is certified again.', 'machines/certifier.ts', [
    "turnOf(context.sessions, batchOf(context)) === 'past'",
    'false',
  ]),
  mutant('twin-in-one-slot', 'A batch that a slot holds twice is certified twice.', 'machines/sessions.ts', [
    'batches.slice(0, index)',
    'batches.slice(0, 0)',
  ]),
  mutant('no-order-check', 'A batch may overtake an earlier one of its origin.', 'machines/certifier.ts', [
    "turnOf(context.sessions, batchOf(context)) === 'later'",
    'false',
  ]),
];

const RECOVERY = [
  mutant('wiped-voter-votes', 'An empty store passes for a founder.', 'machines/founding.ts', [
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
    'machines/proposer-rules.ts',
    ['isCovered(context, { id: from, life })', 'true'],
  ),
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
  mutant('checkpoint-drops-votes', 'A checkpoint leaves out open votes.', 'actors/replica/engine.ts', [
    'votes: votes.map((vote) => ({ ...vote, payloads: this.#post.payloads.of(vote.value) })),',
    'votes: [],',
  ]),
  mutant('checkpoint-drops-writes', 'A checkpoint comes without recent writes.', 'actors/replica/ledger.ts', [
    'this.#history.load(history);',
    '',
  ]),
  mutant(
    'checkpoint-drops-sessions',
    'A checkpoint comes without the duplicate table.',
    'machines/certifier.ts',
    ['return { slot, sessions };', 'return { slot };'],
  ),
];

const ANSWERS = [
  mutant(
    'verdict-guessed',
    'A batch that a checkpoint covers counts as committed.',
    'machines/broadcaster.ts',
    ["abortedIn(sessions, batch) ?? 'unknown'", '[]'],
  ),
  mutant('fresh-read-is-local', 'A fresh read asks nobody.', 'actors/memory/transactions/scheduler.ts', [
    'if (isFresh) this.#refresh(call);',
    'if (isFresh && !this.isOpen) this.#refresh(call);',
  ]),
  mutant(
    'sent-call-fails',
    'A call given up after it was sent claims no effect.',
    'actors/memory/transactions/scheduler.ts',
    ["call.stage === 'sealed' ? new OutcomeUnknownError(why, { cause: reason }) : reason", 'reason'],
  ),
];

export const MUTANTS: readonly Mutant[] = [...VOTING, ...TAKEOVER, ...CERTIFICATION, ...RECOVERY, ...ANSWERS];
