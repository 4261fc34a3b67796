import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = [
  ...caughtBy('model', [
    mutant(
      'verdict-guessed',
      'A batch that a checkpoint covers counts as committed.',
      'machines/broadcaster.ts',
      ["{ type: 'settle', batch, outcome: 'unknown' }", "{ type: 'settle', batch, outcome: [], judged: 1 }"],
    ),
  ]),
  ...caughtBy('simulation', [
    mutant('fresh-read-is-local', 'A fresh read asks nobody.', 'actors/memory/scheduling/call-scheduler.ts', [
      "attempt.ending !== 'retry' && needsBarrier(call, attempt)",
      "attempt.ending === 'fail' && needsBarrier(call, attempt)",
    ]),
    mutant(
      'sent-call-fails',
      'A call given up after it was sent claims no effect.',
      'actors/memory/scheduling/call-scheduler.ts',
      ["call.stage === 'sealed' ? new OutcomeUnknownError(why, { cause: reason }) : reason", 'reason'],
    ),
  ]),
];
