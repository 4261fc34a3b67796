// The ceiling of the stack: transfers over socket.io and synced LevelDB, and nothing else. Replica 0 leads
// for good, balances are a typed array, and nothing is elected, certified, checked or recovered.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { ClassicLevel } from 'classic-level';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { anyBelow, anyOtherBelow, OPENING_BALANCE, sum } from './measure.js';
import { serve } from './serve.js';

const { id, peers, dataDir } = JSON.parse(process.argv[2]);
const level = new ClassicLevel(dataDir, { valueEncoding: 'view' });
const store = (slot, bytes) => level.put(String(slot), bytes, { sync: true });

const progress = { leader: 0, applied: 0, commits: 0 };
let balances;
/** A batch is a list of words: its origin, its length, and the two accounts of each transfer. */
let unsent = { accounts: [], callers: [] };
let sent = null;
let role;
let isFlushScheduled = false;

function transfer() {
  const payer = anyBelow(balances.length);
  unsent.accounts.push(payer, anyOtherBelow(balances.length, payer));
  scheduleFlush();
  return new Promise((resolve) => unsent.callers.push(resolve));
}

function scheduleFlush() {
  if (!isFlushScheduled) setImmediate(flush);
  isFlushScheduled = true;
}

function flush() {
  isFlushScheduled = false;
  if (!sent && unsent.callers.length > 0) {
    [sent, unsent] = [unsent, { accounts: [], callers: [] }];
    role.forward(Buffer.from(Int32Array.of(id, sent.accounts.length, ...sent.accounts).buffer));
  }
  role.flush?.();
}

function apply(bytes) {
  const words = new Int32Array(new Uint8Array(bytes).buffer);
  for (let at = 0; at < words.length; ) {
    const [origin, length] = [words[at++], words[at++]];
    for (const end = at + length; at < end; progress.commits++) {
      balances[words[at++]]--;
      balances[words[at++]]++;
    }
    if (origin !== id) continue;
    for (const resolve of sent.callers) resolve();
    sent = null;
  }
  progress.applied++;
  scheduleFlush();
}

async function lead(host, port) {
  const followers = [];
  const queue = [];
  let open = null;
  let announced = 0;
  const forward = (batch) => queue.push(batch);
  const countVote = (slot) => {
    if (slot !== open?.slot || 2 * ++open.votes <= peers.length) return;
    apply(open.bytes);
    open = null;
  };
  const namespace = new Server(createServer().listen(port, host)).on('connection', (socket) => {
    followers.push(socket.on('accepted', countVote).on('forward', forward).on('forward', scheduleFlush));
  });
  while (followers.length < peers.length - 1) await once(namespace, 'connection');
  return {
    forward,
    flush() {
      const proposal = !open && queue.length > 0 ? Buffer.concat(queue.splice(0)) : null;
      if (proposal) {
        const slot = progress.applied + 1;
        open = { slot, bytes: proposal, votes: 0 };
        store(slot, proposal).then(() => countVote(slot));
      }
      if (!proposal && announced === progress.applied) return;
      announced = progress.applied;
      for (const follower of followers) follower.emit('accept', announced, proposal);
    },
  };
}

async function follow(host, port) {
  const leader = io(`http://${host}:${port}`, { transports: ['websocket'] });
  let held;
  leader.on('accept', (chosenThrough, proposal) => {
    if (chosenThrough > progress.applied) apply(held);
    if (!proposal) return;
    held = proposal;
    store(chosenThrough + 1, proposal).then(() => leader.emit('accepted', chosenThrough + 1));
  });
  await new Promise((resolve) => leader.once('connect', resolve));
  return { forward: (batch) => leader.emit('forward', batch) };
}

serve(
  { transfer },
  {
    async start() {
      await level.open();
      const [host, port] = peers[0].split(':');
      role = await (id === 0 ? lead : follow)(host, Number(port));
    },
    status: () => ({ ...progress }),
    populate: () => {},
    attach({ accounts }) {
      balances = new Int32Array(accounts).fill(OPENING_BALANCE);
    },
    async audit() {
      await transfer();
      return { surplus: sum(balances) - balances.length * OPENING_BALANCE };
    },
  },
);
