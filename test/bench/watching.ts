// What it costs a commit that a large Map is watched: npx tsx test/bench/watching.ts
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { copyOf, snapshotOf } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';

const ENTRIES = 50_000;
const ROUNDS = 5;
const ROUND_MS = 500;
const COPIERS = { unwatched: undefined, snapshotOf, copyOf };

const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];

let lastKey = 0;

/** Changes one record at a time, so that the watcher runs after every commit. Gives the mean times of one. */
async function timeCommits(stm, map, copy) {
  let seen = map;
  const stop =
    copy &&
    stm.watch(
      () => copy(map),
      (latest) => {
        seen = latest;
      },
    );
  const [beganMs, beganCpu] = [performance.now(), process.cpuUsage()];
  let commits = 0;
  for (; performance.now() - beganMs < ROUND_MS; commits++) {
    lastKey = (lastKey + 7919) % ENTRIES;
    const count = await stm.atomic(() => ++map.get(lastKey).count);
    if (seen.get(lastKey).count !== count) throw new Error('The watcher missed a commit.');
  }
  const [wallMs, { user, system }] = [performance.now() - beganMs, process.cpuUsage(beganCpu)];
  stop?.();
  return { wall: wallMs / commits, cpu: (user + system) / 1000 / commits };
}

async function compare(title, options) {
  const stm = createReplica(options);
  await stm.start();
  const records = Array.from({ length: ENTRIES }, (_, key) => [key, { name: `item ${key}`, count: 0 }]);
  const map = await stm.shared('map', () => new Map(records));
  const times = Object.fromEntries(Object.keys(COPIERS).map((name) => [name, []]));
  // They take turns, so that the load of the machine falls on all alike. The first round warms up.
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [name, copy] of Object.entries(COPIERS)) {
      const time = await timeCommits(stm, map, copy);
      if (round > 0) times[name].push(time);
    }
  }
  await stm.stop();
  console.log(title);
  for (const name of Object.keys(COPIERS)) {
    const figures = ['wall', 'cpu'].map((clock) => {
      const [own, unwatched] = [times[name], times.unwatched].map((all) =>
        median(all.map((time) => time[clock])),
      );
      return `${clock} ${own.toFixed(3)} ms (${(own / unwatched).toFixed(2)} times)`;
    });
    console.log(`  ${name.padEnd(11)} ${figures.join('   ')}`);
  }
}

const dataDir = await mkdtemp(join(tmpdir(), 'paxos-stm-watching-'));
try {
  await compare('One replica that syncs to disk', { dataDir });
  await compare('One replica in memory', { failureModel: 'CrashStop' });
} finally {
  await rm(dataDir, { recursive: true });
}
