import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = caughtBy('test/actors/replica/status/status.test.ts', [
  mutant(
    'stall-looks-healthy',
    'A replica that knows a leader is running, whether or not anything commits.',
    'actors/replica/status/stall-monitor.ts',
    ['if (this.#stall && this.#isStalled()) return this.#stall;', ''],
  ),
  mutant(
    'stop-waits-for-disk',
    'stop() waits for a hung disk for ever.',
    'actors/replica/storage/closing.ts',
    ['else resolve(false);', ''],
  ),
  mutant(
    'long-wait-untold',
    'A call waits without end, and nothing says why.',
    'actors/replica/status/long-waits.ts',
    [
      'if (isNews) this.#warn(status, named, calls);',
      'if (isNews && named) this.#warn(status, named, calls);',
    ],
  ),
  mutant(
    'sleeper-looks-stuck',
    'A body that sleeps in tx.retry() counts as waiting for its commit.',
    'actors/memory/scheduling/call-scheduler.ts',
    ['call.waitingSinceMs = this.#host.clock.now();', ''],
  ),
]);
