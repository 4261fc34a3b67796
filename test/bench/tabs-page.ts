// The page that test/bench/tabs.ts measures in.
import { createReplica } from 'paxos-stm/browser';

const ACCOUNTS = 10_000;
const OPENING_BALANCE = 100;

const stm = createReplica({ cluster: 'bench' });
const opened = stm
  .start()
  .then(() =>
    stm.shared('accounts', () => Array.from({ length: ACCOUNTS }, () => ({ balance: OPENING_BALANCE }))),
  );

const anyAccount = () => Math.floor(Math.random() * ACCOUNTS);

/** Transfers for `durationMs`, and returns how long each acknowledged one took. */
async function run({ inFlight, durationMs }) {
  const [accounts, latenciesMs] = [await opened, []];
  const endMs = performance.now() + durationMs;
  const caller = async () => {
    for (let beganMs = performance.now(); beganMs < endMs; beganMs = performance.now()) {
      const [from, to] = [anyAccount(), anyAccount()];
      await stm.atomic(() => {
        accounts[from].balance -= 1;
        accounts[to].balance += 1;
      });
      if (performance.now() <= endMs) latenciesMs.push(performance.now() - beganMs);
    }
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  return latenciesMs;
}

async function checkTotal() {
  const accounts = await opened;
  const total = await stm.atomic(() => accounts.reduce((sum, { balance }) => sum + balance, 0), {
    fresh: true,
  });
  if (total !== ACCOUNTS * OPENING_BALANCE) throw new Error(`The total has changed to ${total}.`);
}

Object.assign(globalThis, { bench: { stm, run, checkTotal } });
