import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runSeed } from '../../../actors/simulation/soak/seeded-run.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { runSeeds } from './pool.ts';

test('a seed is the same run in any process, whichever seeds ran there before', async () => {
  const reports = [];
  for await (const { report } of runSeeds(1, 8, { jobs: 2 })) reports.push(report);
  for (let seed = 8; seed >= 1; seed--) expect(reports[seed - 1]).toEqual(await runSeed(seed));
});

function workerThat(misbehaves) {
  const worker = join(tempFolder(), 'worker.js');
  writeFileSync(worker, `process.on('message', (seed) => { ${misbehaves}; process.send({ seed }); });`);
  return worker;
}

async function crashesOf(last, options) {
  const crashes = [];
  for await (const { seed, crash } of runSeeds(1, last, options)) crashes.push([seed, crash]);
  return crashes;
}

test('a seed that ends its process is reported, and the others run', async () => {
  const worker = workerThat('if (seed % 2 === 0) process.exit(7)');
  const crash = 'Its process ended with exit code 7.';
  expect(await crashesOf(5, { worker, jobs: 2 })).toEqual(
    [1, 2, 3, 4, 5].map((seed) => [seed, seed % 2 ? undefined : crash]),
  );
});

test('a seed that never ends is given up', async () => {
  const options = { worker: workerThat('for (;;)'), jobs: 1, seedLimitMs: 200 };
  expect(await crashesOf(2, options)).toEqual([1, 2].map((seed) => [seed, 'It did not end within 200 ms.']));
});
