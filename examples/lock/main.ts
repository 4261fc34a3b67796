// npm run example:lock
import { withLocalCluster } from '../local-cluster.ts';
import { Lock } from './lock.ts';

const LEASE_MS = 30_000;
const SHORT_LEASE_MS = 300;
const TURNS = 2;

/** Stands for something outside the cluster, such as a file server. It knows nothing of the lock. */
class FencedFile {
  #highestFence = 0;

  write(fence: number, writer: string): void {
    const verdict = fence < this.#highestFence ? 'refuses' : 'accepts';
    this.#highestFence = Math.max(this.#highestFence, fence);
    console.log(`  The file ${verdict} a write from ${writer} with fencing number ${fence}.`);
  }
}

const file = new FencedFile();

async function takeTurns(lock: Lock, name: string): Promise<void> {
  for (let turn = 0; turn < TURNS; turn++) {
    const fence = await lock.acquire(LEASE_MS);
    file.write(fence, name);
    await lock.release(fence);
  }
}

await withLocalCluster(async ([first, second, third]) => {
  const a = await Lock.open(first, 'file lock');
  const b = await Lock.open(second, 'file lock');
  const c = await Lock.open(third, 'file lock');

  console.log('A, B and C compete for the lock, each on a replica of its own.');
  await Promise.all([takeTurns(a, 'A'), takeTurns(b, 'B'), takeTurns(c, 'C')]);

  console.log('A takes the lock and stalls. B waits until the lease has run out.');
  const staleFence = await a.acquire(SHORT_LEASE_MS);
  const fence = await b.acquire(LEASE_MS);
  file.write(fence, 'B');

  console.log('A wakes up, and believes that it still has the lock.');
  file.write(staleFence, 'A');
  console.log(`  Can A release it? ${await a.release(staleFence)}. Can B? ${await b.release(fence)}.`);
});
