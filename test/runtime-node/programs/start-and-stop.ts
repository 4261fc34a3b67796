// Runs thousands of transactions across many reconnects, stops every replica, and prints what is left.
import { getEventListeners } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReplica } from 'paxos-stm/node';
import { replicaOf } from '../../../actors/replica/api/stm.ts';
import { MACHINE_NAMES } from '../../../actors/replica/engine/machine-system.ts';

const [ROUNDS, TRANSACTIONS_PER_ROUND] = [12, 250];
const [folder, ...peers] = process.argv.slice(2);
const connect = peers.map((peer) => `http://127.0.0.1:${peer.split(':')[2]}`);
const { signal } = new AbortController();
const countListeners = () =>
  process.eventNames().reduce((count, name) => count + process.listenerCount(name), 0);
const listenersBefore = countListeners();

const everyReplica = [];
function replica(options) {
  everyReplica.push(createReplica(options));
  return everyReplica.at(-1);
}
const voter = (id) => replica({ id, peers, dataDir: join(folder, `${id}`) });

const voters = peers.map((_, id) => voter(id));
const [leaving, orphan] = [replica({ connect }), replica({ connect })];
await Promise.all(everyReplica.map((stm) => stm.start()));

const counter = await leaving.shared('counter', () => ({ value: 0 }));
leaving.watch(
  () => counter.value,
  () => {},
);
const blocked = leaving.atomic((tx) => tx.retry(), { signal }).catch(({ code }) => code);
for (let round = 0; round < ROUNDS; round++) {
  const increments = Array.from({ length: TRANSACTIONS_PER_ROUND }, () =>
    leaving.atomic(() => ++counter.value),
  );
  const id = round % voters.length;
  await voters[id].stop();
  voters[id] = voter(id);
  await Promise.all([voters[id].start(), ...increments]);
}
const { value } = counter;
for (const stm of [leaving, ...voters, orphan]) await stm.stop();

// Closed sockets take a turn of the event loop to disappear.
await sleep(20);
await new Promise(setImmediate);
const isActive = (stm, name) => replicaOf(stm).engine.system.snapshotOf(name).status === 'active';
const alive = [
  ...process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind)),
  ...everyReplica.flatMap((stm) => MACHINE_NAMES.filter((name) => isActive(stm, name))),
];
const listeners = countListeners() - listenersBefore + getEventListeners(signal, 'abort').length;
console.log(JSON.stringify({ value, blocked: await blocked, alive, listeners }));
