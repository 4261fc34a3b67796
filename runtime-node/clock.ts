import { randomInt } from 'node:crypto';
import type { Clock } from '../actors/ports.ts';

const RANDOM_STEPS = 2 ** 48 - 1;

export const nodeClock: Clock = {
  now: () => performance.now(),
  after(delayMs, callback, options) {
    const timer = setTimeout(callback, delayMs);
    if (options?.isBackground) timer.unref();
    return () => clearTimeout(timer);
  },
  defer: (callback) => void setImmediate(callback),
  // Math.random can be seeded or mocked alike in several processes, and replicas name themselves by this.
  random: () => randomInt(RANDOM_STEPS) / RANDOM_STEPS,
};
