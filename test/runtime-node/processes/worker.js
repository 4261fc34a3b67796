// A program for `paxos-stm run`. It appends names to a shared list, and obeys one order per line of input.
// Given the URLs of client ports after its name, it runs under plain Node as a non-voter.
// Given a folder in EMBEDDED_DIR, it runs under plain Node as an embedded replica.
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReplica, PaxosSTM } from 'paxos-stm/node';

const WRITERS = 4;
const PAUSE_MS = 20;
const [life, ...connect] = process.argv.slice(2);

const onError = ({ code, message }) => console.error(code, message);
const stm = process.env.EMBEDDED_DIR
  ? createReplica({ dataDir: process.env.EMBEDDED_DIR })
  : connect.length > 0
    ? createReplica({ connect, onError })
    : PaxosSTM.getInstance();
// No public call tells of snapshots. Both releases have this module, in different folders, and this effect.
const stmModule = ['../actors/replica/api/stm.js', '../actors/replica/stm.js']
  .map((path) => new URL(path, import.meta.resolve('paxos-stm/node')))
  .find(existsSync);
const { replicaOf } = await import(stmModule);
let snapshotChunks = 0;
replicaOf(stm).engine.observers.add({
  step(_machine, _event, effects) {
    snapshotChunks += effects.filter(({ type }) => type === 'loadChunk').length;
  },
});
await stm.start();
const lists = await stm.shared('lists', () => new Map());

let writers = [];
let serial = 0;
let isWriting = false;

async function write(list) {
  while (isWriting) {
    const name = `${life}.${serial++}`;
    await stm.atomic(() => {
      if (!lists.has(list)) lists.set(list, []);
      lists.get(list).push(name);
    });
    console.log(`acknowledged ${name}`);
    await sleep(PAUSE_MS);
  }
}

const orders = {
  write() {
    isWriting = true;
    writers = Array.from({ length: WRITERS }, (_, writer) => write(`${life}/${writer}`));
  },
  async rest() {
    isWriting = false;
    await Promise.all(writers);
  },
  report: () =>
    stm
      .atomic(() => [...lists.values()].flatMap((list) => [...list]), { fresh: true })
      .then((names) => ({ names, hash: stm.stateHash() })),
  snapshotChunks: () => snapshotChunks,
  status: () => stm.status(),
};

for await (const order of createInterface({ input: process.stdin })) {
  console.log(`answer ${JSON.stringify((await orders[order]()) ?? {})}`);
}
