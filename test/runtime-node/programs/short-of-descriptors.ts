// Commits to an embedded replica while the process keeps running out of file descriptors. Then it starts the
// replica again, and prints what was acknowledged and what is there.
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReplica } from 'paxos-stm/node';

const [dataDir] = process.argv.slice(2);
const taken = [];
function takeAllBut(spare) {
  try {
    for (;;) taken.push(openSync(devNull, 'r'));
  } catch (error) {
    if (error.code !== 'EMFILE') throw error;
  }
  giveBack(spare);
}
const giveBack = (count = taken.length) => taken.splice(0, count).forEach((fd) => void closeSync(fd));

const [warnings, errors] = [[], []];
const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
async function start() {
  const stm = createReplica({ dataDir, logger, onError: ({ message }) => errors.push(message) });
  await stm.start();
  return [stm, await stm.shared('state', () => ({ count: 0, filler: '' }))];
}

const [stm, state] = await start();
let acknowledged = 0;
let isWriting = true;
const writing = (async () => {
  while (isWriting) {
    await stm.atomic(() => {
      state.filler = `${++state.count}`.padEnd(200_000);
    });
    acknowledged++;
  }
})();

const waits = () => warnings.filter((message) => message.includes('File descriptors have run out')).length;
for (let round = 0; round < 4; round++) {
  const [waitsBefore, goal] = [waits(), () => acknowledged + 3];
  // Taken again and again, as the database frees some of its own.
  for (; waits() === waitsBefore; await sleep(2)) takeAllBut(0);
  // The shortage comes and goes while the store tries to recover.
  for (let turn = 0; turn < 60; turn++, await sleep(round + 1)) takeAllBut((turn * 7) % 12);
  giveBack();
  for (const count = goal(); acknowledged < count; ) await sleep(2);
}
isWriting = false;
await writing;
await stm.stop();

takeAllBut(0);
const refusal = await start().catch(({ message }) => message);
giveBack();
const [again, { count }] = await start();
await again.stop();
console.log(JSON.stringify({ acknowledged, count, errors, refusal }));
