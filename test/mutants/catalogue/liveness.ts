import { caughtBy, mutant } from '../mutant.ts';

const RULES = 'machines/proposer/rules.ts';

export const MUTANTS = [
  ...caughtBy('simulation', [
    mutant('loyal-to-stuck-leader', 'Followers stay loyal to a leader that cannot commit.', RULES, [
      'context.hasLeader && !context.isLeaderStuck',
      'context.hasLeader',
    ]),
    mutant('deafness-untold', 'A voter never says whom it does not hear.', 'machines/proposer/hearing.ts', [
      'ticks > patienceTicks)',
      'ticks > patienceTicks + 1)',
    ]),
    mutant(
      'pausing-leader-stays',
      'A leader whose process keeps pausing never notices.',
      'actors/replica/engine/ticker.ts',
      ['Math.max(0, beats - 1)', 'Math.min(0, beats)'],
    ),
  ]),
  ...caughtBy('test/machines/proposer/liveness.test.ts', [
    mutant('resigns-only-once', 'A leader that once resigned in vain never resigns again.', RULES, [
      'context.hasResigned && pauseScore > 0',
      'context.hasResigned',
    ]),
    mutant(
      'leader-fetches-once',
      'A leader waits out a lost fetch like any other voter.',
      'machines/learner.ts',
      ["'shareProgress', 'fetch']", "'shareProgress']"],
    ),
    mutant(
      'pauses-long-remembered',
      'A voter reports pauses long after its last.',
      'machines/proposer/pauses.ts',
      ['MAX_SCORE = PAUSE_WEIGHT + 1', 'MAX_SCORE = PAUSE_WEIGHT * 3'],
    ),
    mutant(
      'rival-voids-slow-promises',
      'A voter grants to a rival as soon as its slow promise is stored.',
      'machines/acceptor.ts',
      ['const PROMPT_TICKS = 2;', 'const PROMPT_TICKS = 2000;'],
    ),
    mutant(
      'deaf-detour-taken',
      'A detour leads through a voter that does not hear it.',
      'machines/broadcaster.ts',
      [
        "isDeafTo(eventOf(event, 'progress'), context.id)",
        "isDeafTo(eventOf(event, 'progress'), -context.id - 1)",
      ],
    ),
    mutant('hung-promiser-awaited', 'A candidate waits out its patience for a hung disk.', RULES, [
      'const GRACE_TICKS = 3;',
      'const GRACE_TICKS = 300;',
    ]),
    mutant(
      'flapping-link-missed',
      'Resends thin out until they miss a link that is up only briefly.',
      'machines/events.ts',
      ['ageTicks > 4 && bytes <= SMALL_BYTES', 'ageTicks > 400 && bytes <= SMALL_BYTES'],
    ),
    mutant(
      'silent-source-kept',
      'A fetch goes to the same silent voter again and again.',
      'machines/learner.ts',
      ['fallback !== null && fallback.decided > decided', 'fallback !== null && fallback.decided < decided'],
    ),
    mutant('non-voter-left-behind', "A voter on a detour drops its non-voters' batches.", RULES, [
      'context.detourPeer !== null &&',
      'context.detourPeer === context.id &&',
    ]),
    mutant(
      'slow-disks-count-as-stuck',
      'A leader is stuck whenever a sync takes over suspectMs.',
      'machines/proposer/slot-window.ts',
      ['3 * usualTicks', '0 * usualTicks'],
    ),
    mutant('resigns-among-equals', 'A leader resigns though its followers pause as much.', RULES, [
      'isMajority(context, context.steadySupporters.length)',
      'isMajority(context, context.supporters.length)',
    ]),
  ]),
  ...caughtBy('test/machines/recovery/membership.test.ts', [
    mutant(
      'successor-is-rushed',
      'The other voters campaign while the named successor is still being elected.',
      'machines/proposer/proposer.ts',
      ["['noteResignation', 'forgetLeader', 'windUp']", "['noteResignation', 'forgetLeader', 'backOff']"],
    ),
  ]),
];
