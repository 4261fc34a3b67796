import { expect } from 'vitest';

/** An expectation that is tried again and again, for as long as a busy browser may need. */
export const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 25 });
