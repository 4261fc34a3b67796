import { type Effect, type Recipient, send, tell } from '../../../machines/events.ts';
import type { RecoveryInput } from '../../../machines/recovery/rules.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { isAmong, isVoter } from './common.ts';
import { agreementRules } from './recovery-agreement.ts';
import { enrolmentRules, isMisplaced, wantsToJoin } from './recovery-enrolment.ts';
import {
  awaitsVote,
  callsForCheckpoint,
  clusterToJoin,
  hasStore,
  isNextChunk,
  isStranded,
  memoryInStore,
  mustBeRefused,
  type RecoveryFacts,
  recordRecovery,
  trustAtFounding,
} from './recovery-facts.ts';
import { formatRules, holdoutsIn, NO_FORMAT_FACTS, servesOlderClients } from './recovery-format.ts';
import { removalRules } from './recovery-removal.ts';
import { leavesOut, newest, tellConfiguration } from './recovery-voters.ts';

function hello(to: Recipient, facts: RecoveryFacts, check?: number): Effect[] {
  const { life, token, cluster, accepts, since } = facts;
  const hasOlderClients = servesOlderClients(facts);
  return [
    send(to, {
      type: 'hello',
      life,
      token,
      isMember: cluster !== null,
      accepts,
      hasOlderClients,
      ...(since > 0 && { since }),
      ...(check && { check }),
    }),
  ];
}

const pull = ({ transfer }: RecoveryFacts): Effect[] =>
  transfer ? [send(transfer.peer, { type: 'pull', transfer: transfer.name, index: transfer.index })] : [];

/** A non-voter that knows its cluster, and has yet to catch up or give up waiting for a voter. */
const isResuming = (facts: RecoveryFacts): boolean =>
  facts.isOnline &&
  !isVoter(facts.id) &&
  facts.cluster !== null &&
  !facts.isCatchingUp &&
  !facts.enrolment &&
  !facts.isReady;

const { must, may, insist } = ruleMakers<RecoveryFacts>();

const greeting = [
  must('greets its peers once its store is loaded', 'loaded', ({ before, after }) =>
    hello('others', { ...after, since: before.since }),
  ),
  must(
    'keeps greeting until it is ready',
    'tick',
    ({ before, after }) => before.isOnline && !after.isReady && hello('others', before),
  ),
  must(
    'greets a peer whose link comes up',
    'linkUp',
    ({ event, after }) => after.isOnline && hello(event.peer, after),
  ),
  must(
    'greets back a voter that it has not met, while it has no cluster',
    'hello',
    ({ event: { from }, before }) =>
      before.isOnline &&
      !before.cluster &&
      !before.joining &&
      isVoter(from) &&
      !before.peers[from] &&
      hello(from, before),
  ),
  must(
    'tells voters and non-voters at once of the cluster that it has helped to found',
    'joined',
    ({ after }) =>
      awaitsVote(after) && !after.lostMemory && [...hello('others', after), ...hello('clients', after)],
  ),
  may(
    'may greet anyone at other times',
    'any',
    (effect, { before, after }) =>
      after.isOnline &&
      effect.type === 'send' &&
      isAmong(effect, [
        ...hello(effect.to, before),
        ...hello(effect.to, after),
        ...hello(effect.to, after, after.checks),
      ]),
  ),
  must('answers a greeting with the truth about itself and the greeter', 'hello', ({ event, before }) => {
    const { token, members, failureModel, bootstrap, seed, cluster, lostMemory, firstTokens, accepts } =
      before;
    const first = firstTokens[event.from];
    // A voter that joined, and is not listed yet or any more, may not be the one that it knew by that id.
    const { epoch, voters } = newest(before);
    const isKnown = !event.since || (event.since <= epoch && voters.some(({ id }) => id === event.from));
    const metEarlierLife = isKnown && typeof first === 'string' && first !== event.token;
    const about = { token, members, failureModel, bootstrap, seed, cluster, lostMemory, accepts };
    const news = {
      metEarlierLife,
      holdouts: holdoutsIn(before),
      ...(before.directory && { directory: before.directory }),
      ...(event.witnessed && { witnessed: event.witnessed }),
      ...(event.check && { check: event.check }),
    };
    return (
      before.isOnline && [send(event.from, { type: 'introduction', life: event.life, ...about, ...news })]
    );
  }),
  insist(
    'stops when it is the stranger in a cluster, or has come back under CrashStop',
    'introduction',
    ({ event, before }) => mustBeRefused(before, event),
    ({ effects }) => effects.some(({ type }) => type === 'refuse'),
  ),
  may(
    'says why in its own words',
    'introduction',
    (effect, { event, before }) => effect.type === 'refuse' && mustBeRefused(before, event),
  ),
];

const membership = [
  must(
    'tells the other machines who it is, and who votes according to its own log',
    ['identified', 'votersChanged'],
    ({ event, before: { id, since }, after }) => [
      tellConfiguration(event.type === 'identified' ? after : { ...after, id, since }),
    ],
  ),
  must(
    'joins the cluster of its peers, or founds one if none of them ever had state',
    'any',
    ({ before, after }) => {
      const cluster = after.isOnline && !after.cluster && !before.joining && clusterToJoin(after);
      if (!cluster) return [];
      const { id, since } = after;
      const join = { type: 'join', cluster, trust: trustAtFounding(after, cluster) } as const;
      return since === 0 ? [join] : [{ ...join, member: { id, since } }, tellConfiguration(after)];
    },
  ),
  must(
    'lets its acceptor vote from a whole store once its peers have answered, unless one saw a vote that it lacks',
    'any',
    ({ event, before, after }) => {
      const store = event.type === 'loaded' ? memoryInStore(before, event) : before.unchecked?.store;
      if (!store || after.unchecked) return [];
      if (after.lostMemory) return [{ type: 'distrust' }];
      return [tell({ type: 'welcomed', trust: store.trust, votes: store.votes, isStored: true })];
    },
  ),
  must("lets a founder's acceptor vote once the cluster is stored", 'joined', ({ before }) => {
    const trust = before.isOnline && before.joining && trustAtFounding(before, before.joining);
    return trust && [tell({ type: 'welcomed', trust, votes: [], isStored: true })];
  }),
  must(
    'lets any other acceptor vote only on a welcome for this life',
    'welcome',
    ({ event: { life, ballot, through }, before }) =>
      awaitsVote(before) &&
      life === before.life && [
        tell({ type: 'welcomed', trust: { ballot, through }, votes: [], isStored: false }),
      ],
  ),
  must(
    'asks to rejoin when it has lost its memory or its welcome, and at every tick until it votes',
    'any',
    ({ event, before, after }) =>
      awaitsVote(after) &&
      (awaitsVote(before) ? event.type === 'tick' || event.type === 'trustLapsed' : after.lostMemory) && [
        send('others', { type: 'rejoin', life: after.life }),
      ],
  ),
  insist(
    'shows itself stranded exactly while no majority has kept its memory',
    ['introduction', 'votersChanged'],
    ({ after }) => awaitsVote(after),
    ({ after, snapshot }) =>
      snapshot.matches({ membership: { online: { rejoining: 'stranded' } } }) === isStranded(after),
  ),
  must(
    'as a voter, catches up once it votes',
    'voting',
    ({ before }) => awaitsVote(before) && [{ type: 'catchUp' }],
  ),
  must(
    'as a non-voter, catches up once it has a cluster and has met a voter',
    ['joined', 'introduction'],
    ({ before, after }) =>
      isResuming({ ...after, isCatchingUp: before.isCatchingUp }) &&
      Object.keys(after.peers).length > 0 && [{ type: 'catchUp' }],
  ),
  must(
    'is ready when it has caught up, unless it has yet to join or move, or was removed',
    'caughtUp',
    ({ before }) =>
      before.isOnline &&
      before.isCatchingUp &&
      !isMisplaced(before) &&
      !leavesOut(newest(before), before) && [{ type: 'ready' }],
  ),
  must(
    'as a non-voter with state that does not want to join, is ready when no voter answers in time',
    'tick',
    ({ before }) =>
      isResuming(before) &&
      !wantsToJoin(before) &&
      before.ticks >= before.patienceTicks && [{ type: 'ready' }],
  ),
];

const checkpoints = [
  must(
    'writes each checkpoint that is owed, one at a time, if it has a checked store and a cluster',
    'any',
    ({ event, before, after }) =>
      hasStore(after) &&
      after.cluster &&
      !after.unchecked &&
      (before.isCheckpointOwed || callsForCheckpoint(event)) &&
      (!before.isWritingCheckpoint || event.type === 'checkpointEnded') && [{ type: 'checkpoint' }],
  ),
  must(
    'pulls one checkpoint at a time',
    'checkpointNeeded',
    ({ before, after }) => !before.transfer && pull(after),
  ),
  insist(
    'gives each transfer a new name',
    'checkpointNeeded',
    ({ before }) => !before.transfer,
    ({ after: { usedNames } }) => new Set(usedNames).size === usedNames.length,
  ),
  must(
    'loads each chunk of its transfer once, in order, and asks for the next',
    'chunk',
    ({ event, before, after }) => {
      const { from, index, last, bytes } = event;
      return (
        isNextChunk(before, event) && [
          ...(last ? [] : pull(after)),
          { type: 'loadChunk', from, index, last, bytes },
        ]
      );
    },
  ),
  must(
    'asks for a chunk again after two ticks',
    'tick',
    ({ after }) => after.transfer?.silentTicks === 2 && pull(after),
  ),
  may('may ask for it later too', 'tick', (effect, { after }) => isAmong(effect, pull(after))),
  must(
    'drops a transfer that has ended, failed or stalled',
    'any',
    ({ before, after }) => before.transfer && !after.transfer && [{ type: 'dropTransfer' }],
  ),
];

export const recoveryRules: Rulebook<RecoveryInput, RecoveryFacts> = {
  begin: (input) => ({
    ...input,
    ...NO_FORMAT_FACTS,
    accepts: input.accepts ?? 2,
    since: 0,
    applied: null,
    directory: null,
    enrolment: null,
    obstacle: null,
    checks: 0,
    removal: null,
    dissenters: {},
    unchecked: null,
    isOnline: false,
    token: '',
    seed: null,
    cluster: null,
    lostMemory: false,
    joining: null,
    isVoting: false,
    isCatchingUp: false,
    isReady: false,
    ticks: 0,
    peers: {},
    firstTokens: [],
    isCheckpointOwed: false,
    isWritingCheckpoint: false,
    transfer: null,
    usedNames: [],
  }),
  record: recordRecovery,
  rules: [
    ...greeting,
    ...membership,
    ...enrolmentRules,
    ...removalRules,
    ...checkpoints,
    ...formatRules,
    ...agreementRules,
  ],
};
