import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = [
  ...caughtBy('test/actors/replica/log/verdicts.test.ts', [
    mutant(
      'commit-inferred',
      'A transaction that was not aborted counts as committed.',
      'actors/memory/scheduling/call-scheduler.ts',
      ["verdict === 'committed';", "verdicts !== undefined && verdict !== 'aborted';"],
    ),
  ]),
  ...caughtBy('test/machines/recovery/upgrade.test.ts', [
    mutant(
      'raise-ignores-clients',
      'The format rises under an older non-voter.',
      'machines/recovery/upgrade.ts',
      ['olderClientTicks > 0 || hasOlderPeers', 'olderClientTicks < 0 || hasOlderPeers'],
    ),
    mutant(
      'raise-ignores-absent',
      'The format rises without a voter that is down.',
      'machines/recovery/upgrade.ts',
      ["return 'absent';", 'return undefined;'],
    ),
    mutant(
      'packets-keep-old-format',
      'Release 1 is sent what follows the raise.',
      'actors/replica/messaging/packet.ts',
      ['formatToHold(payloads.keys(), inForce)', 'formatToHold([], inForce && 1)'],
    ),
    mutant(
      'records-keep-old-format',
      'Release 1 may replay what follows the raise.',
      'actors/replica/storage/journal.ts',
      ['formatToHold(this.#payloads.keys(), this.format)', 'formatToHold([])'],
    ),
    mutant('client-raises-format', 'A client may send commands.', 'actors/replica/messaging/admission.ts', [
      'return isVoter(sender.id);',
      'return true;',
    ]),
  ]),
  ...caughtBy('test/machines/recovery/divergence.test.ts', [
    mutant(
      'digests-not-compared',
      'Replicas whose states differ carry on.',
      'actors/replica/messaging/message-router.ts',
      ['=== theirs ? undefined : slot', '=== theirs ? undefined : undefined'],
    ),
    mutant(
      'snapshot-hides-split',
      'A snapshot replaces a history that it does not continue.',
      'machines/certifier/sessions.ts',
      ['lastSlot <= later.evictedThrough', 'lastSlot >= later.evictedThrough'],
    ),
    mutant(
      'old-copy-trusted',
      'A voter votes from an old copy of its store.',
      'machines/recovery/witness.ts',
      ['return slot > Math.max(', 'return slot < -Math.max('],
    ),
    mutant(
      'witness-forgets',
      'A voter that restarts forgets the votes it has heard of.',
      'actors/replica/messaging/witnessed-votes.ts',
      ['new Map(saved)', 'new Map(saved.slice(0, 0))'],
    ),
  ]),
];
