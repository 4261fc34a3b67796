import { caughtBy, mutant } from '../mutant.ts';

const CHANGE_RULES = 'machines/recovery/change-rules.ts';

export const MUTANTS = [
  ...caughtBy('simulation', [
    mutant(
      'ghost-at-joined-address',
      'A joiner leaves the old voter at its address in the list.',
      'machines/membership.ts',
      ['const occupant = memberAt(membership, address);', 'const occupant = memberAt(membership, null);'],
    ),
    mutant(
      'removal-resolves-early',
      'removeVoter resolves before the remaining voters have a leader.',
      'actors/replica/api/voter-changes.ts',
      ['.route?.ballot ?? 0) >= epoch', '.route?.ballot ?? 0) >= epoch - epoch'],
    ),
    mutant(
      'removed-voter-campaigns',
      'A voter takes no notice of its own removal.',
      'machines/recovery/voters.ts',
      ['const isRemoved = hasDropped(place.membership, place);', 'const isRemoved = false;'],
    ),
    mutant('removed-voter-stays', 'A removed voter never stops.', CHANGE_RULES, [
      'wasDropped: ({ context }) => hasDropped(context.directory, context)',
      'wasDropped: () => false',
    ]),
    mutant('move-not-recorded', 'A voter at a new address does not ask to move.', CHANGE_RULES, [
      'memberWithId(appliedVoters(context), context.id)?.address !== context.address',
      '!memberWithId(appliedVoters(context), context.id)',
    ]),
  ]),
  ...caughtBy('test/machines/recovery/membership.test.ts', [
    mutant(
      'damaged-voter-thinks-it-alone',
      'A voter trusts a damaged log that lists no others.',
      'actors/replica/messaging/message-router.ts',
      ["seemsAlone && !this.#system.snapshotOf('recovery').context.own.lostMemory", 'seemsAlone'],
    ),
    mutant(
      'removed-voter-removes',
      'A voter goes on with a removal after it was removed itself.',
      CHANGE_RULES,
      [
        'logDropsItself: ({ context }) => hasDropped(context.membership, context)',
        'logDropsItself: () => false',
      ],
    ),
    mutant('late-answer-confirms', 'An old answer of a dead voter lets a removal through.', CHANGE_RULES, [
      'check !== context.removal?.check',
      'check !== undefined && check !== context.removal?.check',
    ]),
  ]),
];
