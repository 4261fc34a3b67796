// A replica for the scenarios in memory.ts, which run it under a small heap.
import { setTimeout } from 'node:timers/promises';
import { createReplica } from 'paxos-stm/node';
import { serve } from './serve.js';

const RECORDS_PER_TRANSACTION = 2000;

let sizeWarnings = 0;
const logger = {
  debug() {},
  info() {},
  warn: (_details, message) => void (message.includes('STATE_FULL') && sizeWarnings++),
  error: console.error,
};
const stm = createReplica({ ...JSON.parse(process.argv[2]), logger, onError: console.error });
let state;
let peakStateBytes = 0;
stm.onStatus(({ stateBytes }) => {
  peakStateBytes = Math.max(peakStateBytes, stateBytes);
});

const randomText = (length) =>
  Buffer.from(crypto.getRandomValues(new Uint8Array(length / 2))).toString('hex');
/** 250 kB of text in 250 objects. */
const newDocument = () => ({ sections: Array.from({ length: 250 }, () => ({ text: randomText(1000) })) });

function addRecords() {
  return stm.atomic(() => {
    const first = state.records.size;
    for (let id = first; id < first + RECORDS_PER_TRANSACTION; id++)
      state.records.set(id, { id, name: `user ${id}`, isActive: true });
  });
}

const ENDLESS_BODIES = {
  objects() {
    for (let id = 0; ; id++) state.records.set(id, { id });
  },
  pushes() {
    for (let id = 0; ; id++) state.list.push({ id });
  },
  writes() {
    for (let count = 0; count < 20_000_000; count++) state.count = count;
  },
  bytes() {
    for (let id = 0; id < 500; id++) state.records.set(id, new Uint8Array(1_000_000));
  },
};

/** Rejects unless `promise` rejects with this code. */
const refusal = (promise, code) =>
  promise.then(
    () => Promise.reject(new Error(`${code} was expected.`)),
    (error) => (error.code === code ? undefined : Promise.reject(error)),
  );

const commands = {
  start: () => stm.start(),
  status: () => stm.status(),
  async populate({ records = 0 }) {
    await commands.attach();
    await commands.addRecords(records);
  },
  async attach() {
    state = await stm.shared('state', () => ({ records: new Map(), list: [], document: null, count: 0 }));
    await stm.atomic(() => {}, { fresh: true });
  },
  async addRecords(count) {
    for (let added = 0; added < count; added += RECORDS_PER_TRANSACTION) await addRecords();
  },
  async addUntilFull() {
    await refusal(commands.addRecords(Number.POSITIVE_INFINITY), 'STATE_FULL');
    return state.records.size;
  },
  async replaceDocument(times) {
    for (let done = 0; done < times; done++) {
      const document = newDocument();
      await stm.atomic(() => void Object.assign(state, { document }));
    }
  },
  /** Makes the handle of every record, as an application that uses them all does. */
  async readAll() {
    let active = 0;
    for (let id = 0; id < state.records.size; id++) {
      if (state.records.get(id).isActive) active++;
      if (id % 10_000 === 0) await setTimeout();
    }
    return active;
  },
  deleteAll: () => stm.atomic(() => void Object.assign(state, { records: new Map(), document: null })),
  /** Returns the CPU time until the body was refused, in milliseconds. */
  async runEndless(name) {
    const before = process.cpuUsage();
    await refusal(stm.atomic(ENDLESS_BODIES[name]), 'LIMIT_EXCEEDED');
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 1000;
  },
  checkpoint: () => stm.commit(),
  async audit() {
    await stm.atomic(() => {}, { fresh: true });
    return { surplus: 0, hash: stm.stateHash() };
  },
  memory() {
    globalThis.gc();
    return { ...process.memoryUsage(), peakStateBytes, sizeWarnings };
  },
};

serve({}, commands);
