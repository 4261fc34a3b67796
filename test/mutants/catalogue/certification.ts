import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = [
  ...caughtBy('model', [
    mutant('no-read-set-check', 'Stale reads do not abort.', 'machines/certifier/certification.ts', [
      'if (writtenAt > start)',
      'if (writtenAt < 0)',
    ]),
    mutant(
      'read-check-off-by-one',
      'A write in the very next slot is no conflict.',
      'machines/certifier/certification.ts',
      ['if (writtenAt > start)', 'if (writtenAt > start + 1)'],
    ),
    mutant(
      'aborted-predecessor-read',
      'A chain goes on from an aborted member.',
      'machines/certifier/certification.ts',
      ['for (const field of transaction.writes) neverWritten.add(field);', ''],
    ),
    mutant('no-duplicate-check', 'A resent batch is certified again.', 'machines/certifier/certifier.ts', [
      "turnOf(context.sessions, batchOf(context)) === 'past'",
      'false',
    ]),
    mutant(
      'twin-in-one-slot',
      'A batch that a slot holds twice is certified twice.',
      'machines/certifier/sessions.ts',
      ['batches.slice(0, index)', 'batches.slice(0, 0)'],
    ),
    mutant(
      'no-order-check',
      'A batch may overtake an earlier one of its origin.',
      'machines/certifier/certifier.ts',
      ["turnOf(context.sessions, batchOf(context)) === 'later'", 'false'],
    ),
  ]),
];
