// Runs three voters and two non-voters, stops them, and prints what still holds the process.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReplica } from 'paxos-stm/node';

const [folder, ...peers] = process.argv.slice(2);
const connect = peers.map((peer) => `http://127.0.0.1:${peer.split(':')[2]}`);
const voters = peers.map((_, id) => createReplica({ id, peers, dataDir: join(folder, `${id}`) }));
const [leaving, orphan] = [createReplica({ connect }), createReplica({ connect })];
await Promise.all([...voters, leaving, orphan].map((stm) => stm.start()));

const counter = await leaving.shared('counter', () => ({ value: 0 }));
const value = await leaving.atomic(() => ++counter.value);
for (const stm of [leaving, ...voters, orphan]) await stm.stop();

// Closed sockets take a turn of the event loop to disappear.
await sleep(20);
await new Promise(setImmediate);
const alive = process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind));
console.log(JSON.stringify({ value, alive }));
