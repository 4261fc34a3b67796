import { caughtBy, mutant } from '../mutant.ts';

export const MUTANTS = caughtBy('test/protocol/status.test.ts', [
  mutant(
    'stall-looks-healthy',
    'A replica that knows a leader is running, whether or not anything commits.',
    'actors/replica/health/stall-monitor.ts',
    ['if (this.#stall && this.#isStalled()) return this.#stall;', ''],
  ),
  mutant(
    'stop-waits-for-disk',
    'stop() waits for a hung disk for ever.',
    'actors/replica/health/closing.ts',
    ['else resolve(false);', ''],
  ),
  mutant(
    'sleeper-looks-stuck',
    'A body that sleeps in tx.retry() counts as waiting for its commit.',
    'actors/memory/transactions/scheduler.ts',
    ['call.waitingSinceMs = this.#host.clock.now();', ''],
  ),
]);
