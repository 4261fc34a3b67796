// One replica under measurement. Plain JavaScript on the built package, as a user's program would be.
import { setImmediate } from 'node:timers/promises';
import { TransactionObject } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { anyBelow, anyOtherBelow, OPENING_BALANCE, sum } from './measure.js';
import { serve } from './serve.js';

const FILL_STEP = 10_000;

const Account = TransactionObject(
  class Account {
    balance = OPENING_BALANCE;
  },
);

const stm = createReplica({ ...JSON.parse(process.argv[2]), onError: console.error });
let accounts = [];
let table = new Map();

const operations = {
  transfer() {
    const from = anyBelow(accounts.length);
    const [payer, payee] = [accounts[from], accounts[anyOtherBelow(accounts.length, from)]];
    return stm.atomic(() => {
      payer.balance -= 1;
      payee.balance += 1;
    });
  },
  read() {
    const first = anyBelow(accounts.length);
    const [a, b] = [accounts[first], accounts[anyOtherBelow(accounts.length, first)]];
    return stm.atomic(() => a.balance + b.balance);
  },
  mostlyReadMap() {
    const index = anyBelow(table.size);
    const [a, b] = [`key ${index}`, `key ${anyOtherBelow(table.size, index)}`];
    if (Math.random() < 0.9) return stm.atomic(() => table.get(a) + table.get(b));
    return stm.atomic(() => void table.set(a, table.get(a) - 1).set(b, table.get(b) + 1));
  },
};

async function fill(count, add) {
  for (let start = 0; start < count; start += FILL_STEP) {
    await stm.atomic(() => {
      for (let index = start; index < Math.min(count, start + FILL_STEP); index++) add(index);
    });
  }
}

const bank = () => stm.shared('bank', () => ({ accounts: [], table: new Map(), ballast: [] }));

const commands = {
  start: () => stm.start(),
  status: () => stm.status(),
  async populate({ accounts = 0, keys = 0, ballastMegabytes = 0 }) {
    const shared = await bank();
    await fill(accounts, () => shared.accounts.push(new Account()));
    await fill(keys, (index) => shared.table.set(`key ${index}`, OPENING_BALANCE));
    for (let megabyte = 0; megabyte < ballastMegabytes; megabyte++) {
      const page = () => crypto.getRandomValues(new Uint8Array(10_000));
      await stm.atomic(() => void shared.ballast.push(Array.from({ length: 100 }, page)));
    }
  },
  async attach() {
    const shared = await bank();
    await stm.atomic(() => {}, { fresh: true });
    [accounts, table] = [[], shared.table];
    for (const account of shared.accounts) {
      if (accounts.push(account) % FILL_STEP === 0) await setImmediate();
    }
  },
  async runExactly({ operation, callers, count }) {
    let remaining = count;
    const call = async () => {
      while (remaining-- > 0) await operations[operation]();
    };
    await Promise.all(Array.from({ length: callers }, call));
  },
  async checkpoint() {
    const began = performance.now();
    await stm.commit();
    return performance.now() - began;
  },
  async audit() {
    await stm.atomic(() => {}, { fresh: true });
    const balances = [...accounts.map(({ balance }) => balance), ...table.values()];
    return { surplus: sum(balances) - balances.length * OPENING_BALANCE, hash: stm.stateHash() };
  },
  memory() {
    globalThis.gc();
    return process.memoryUsage();
  },
};

serve(operations, commands);
