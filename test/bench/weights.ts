// Compares `status().stateBytes` with the memory that V8 really uses: npx tsx --expose-gc test/bench/weights.ts
import { setTimeout } from 'node:timers/promises';
import { ObjectWrapper } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';

const PER_TRANSACTION = 1000;
const text = (index, length, filler = 'x') => String(index).padEnd(length, filler);

/** Each makes the value of one entry of a Map. */
const SHAPES = {
  'small records': [50_000, (index) => ({ id: index, name: `user ${index}`, isActive: true })],
  'nested records': [
    20_000,
    (index) => ({ at: new Date(index), tags: ['a', 'b'], owner: { score: index / 3 } }),
  ],
  'a Map of numbers': [200_000, (index) => index],
  'a Map of short strings': [200_000, (index) => text(index, 20)],
  'strings of 10 kB': [3000, (index) => text(index, 10_000)],
  'strings beyond Latin-1': [3000, (index) => text(index, 5000, 'ж')],
  'arrays of 100 fractions': [10_000, (index) => Array.from({ length: 100 }, (_, at) => index + at / 7)],
  'small Sets': [30_000, (index) => new Set([index, 'member'])],
  'bytes of 16': [30_000, () => new Uint8Array(16)],
  'bytes of 10 kB': [3000, () => new Uint8Array(10_000)],
  wrappers: [10_000, (index) => new ObjectWrapper({ index })],
};

async function bytesInUse() {
  for (let round = 0; round < 3; round++) {
    await setTimeout(150);
    globalThis.gc();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Makes the handle of everything that `value` reaches. */
function touch(value) {
  if (typeof value !== 'object' || ArrayBuffer.isView(value) || value instanceof Uint8Array) return;
  for (const inner of value instanceof Map ? value.values() : Object.values(value)) touch(inner);
}

for (const [shape, [count, make]] of Object.entries(SHAPES)) {
  const stm = createReplica({ failureModel: 'RamHomogeneous', retainedLogBytes: 1 });
  await stm.start();
  const map = await stm.shared('map', () => new Map());
  for (let first = 0; first < count; first += PER_TRANSACTION) {
    await stm.atomic(() => {
      for (let index = first; index < first + PER_TRANSACTION; index++) map.set(`key ${index}`, make(index));
    });
  }
  await stm.atomic(() => void map.set('last', 0));
  touch(map);
  const [full, { stateBytes }] = [await bytesInUse(), stm.status()];
  await stm.atomic(() => map.clear());
  while (stm.status().stateBytes > 10_000) await setTimeout(100);
  await setTimeout(1000);
  const real = full - (await bytesInUse());
  const each = (bytes) => Math.round(bytes / count);
  console.log(
    `${shape}: ${each(stateBytes)} estimated, ${each(real)} real, ${(stateBytes / real).toFixed(2)}`,
  );
  await stm.stop();
}
