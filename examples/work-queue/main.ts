// npm run example:work-queue
import { setTimeout as sleep } from 'node:timers/promises';
import type { Stm } from 'paxos-stm';
import { withLocalCluster } from '../local-cluster.ts';
import { openQueue } from './queue.ts';

const JOBS = 12;
const CAPACITY = 3;
const WORK_MS = 40;

const queueOf = (stm: Stm) => openQueue<number>(stm, 'jobs', CAPACITY);

async function produce(stm: Stm): Promise<void> {
  const queue = await queueOf(stm);
  console.log(`The producer has ${JOBS} jobs, and the queue has room for ${CAPACITY}.`);
  for (let job = 1; job <= JOBS; job++) await stm.atomic((tx) => queue.put(tx, job));
  await stm.atomic(() => queue.close());
  console.log('The producer has closed the queue.');
}

async function consume(stm: Stm, name: string): Promise<void> {
  const queue = await queueOf(stm);
  const next = () => stm.atomic((tx) => queue.take(tx));
  console.log(`Consumer ${name} waits for work.`);
  // The work happens between transactions, because a body may run more than once.
  for (let job = await next(); job !== undefined; job = await next()) {
    await sleep(WORK_MS);
    console.log(`Consumer ${name} did job ${job}.`);
  }
  console.log(`Consumer ${name} is finished.`);
}

await withLocalCluster(async ([first, second, third]) => {
  const consumers = [consume(second, 'A'), consume(third, 'B')];
  await Promise.all([...consumers, sleep(500).then(() => produce(first))]);
});
