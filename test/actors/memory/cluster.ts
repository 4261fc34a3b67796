import type { SealedBatch } from '../../../actors/memory/contract.ts';
import { Memory } from '../../../actors/memory/memory.ts';
import { certify } from '../../../machines/certifier/certification.ts';
import { WriteHistory } from '../../../machines/certifier/write-history.ts';

export function seededRandom(seed) {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    const once = Math.imul(state ^ (state >>> 15), state | 1);
    const twice = once ^ (once + Math.imul(once ^ (once >>> 7), once | 61));
    return ((twice ^ (twice >>> 14)) >>> 0) / 2 ** 32;
  };
}

const microtasks = () => new Promise((resolve) => setImmediate(resolve));

/** One memory, with the part of a replica that drives it. */
class Member {
  memory: Memory;
  history = new WriteHistory();
  applied = 0;
  reported = [];
  inFlight: SealedBatch[] = [];
  /** While false, it neither sends nor receives. */
  isConnected = true;
  /** The ticks that a batch takes to reach the log, and a slot to come back. */
  delay = 0;
  commits = 0;
  aborts = 0;
  isAwake = false;

  constructor(
    readonly cluster: Cluster,
    readonly name: string,
  ) {
    const wake = () => {
      this.isAwake = true;
    };
    const report = (error) => this.reported.push(error);
    this.memory = new Memory({ clock: cluster.clock, wake, report }, cluster.options);
  }

  /** Seals only after a wake, as a replica does, so that a missing wake shows as a hang. */
  send(limitBytes = this.cluster.limitBytes) {
    while (this.isAwake && this.inFlight.length < 3) {
      this.isAwake = this.memory.hasUnsent();
      if (!this.isAwake) break;
      const batch = this.memory.seal(limitBytes);
      this.inFlight.push(batch);
      this.cluster.travelling.push({ origin: this, bytes: batch.bytes, at: this.cluster.now + this.delay });
    }
  }

  applyNext() {
    const { origin, bytes, verdicts, command } = this.cluster.log[this.applied++];
    const { memory, history, applied: slot } = this;
    const chains = memory.decode(bytes);
    const aborted = certify(chains, slot, history, (transaction) => memory.apply(transaction)).map(
      (a) => a.index,
    );
    verdicts.aborted ??= aborted;
    if (String(aborted) !== String(verdicts.aborted)) throw new Error(`Verdicts differ in slot ${slot}`);
    this.aborts += aborted.length;
    this.commits += chains.reduce((sum, chain) => sum + chain.transactions.length, 0) - aborted.length;
    memory.noteVerdicts(
      origin?.name ?? 'stranger',
      origin === this,
      chains,
      aborted,
      history.forgottenThrough,
    );
    verdicts.all = chains
      .flatMap((chain) => chain.transactions)
      .map((_, index) => (aborted.includes(index) ? 'aborted' : 'committed'));
    if (origin === this) this.inFlight.shift().settle(verdicts.all);
    command?.(memory);
    history.finishSlot(slot);
    memory.finishSlot(slot);
  }

  receive() {
    const { log, now } = this.cluster;
    const before = this.applied;
    while (log[this.applied]?.at + this.delay <= now) this.applyNext();
    if (this.applied > before) this.memory.publish();
  }

  /** Jumps to a snapshot. Own batches that it covers get their verdicts, or `outcome`. */
  install({ chunks, slot, history, format = 1 }, outcome?, loader = this.memory.loadSnapshot(format)) {
    for (const chunk of chunks) loader.add(chunk);
    loader.install(slot);
    this.history.load(history);
    for (const { origin, verdicts } of this.cluster.log.slice(this.applied, slot)) {
      if (origin === this) this.inFlight.shift().settle(outcome ?? verdicts.all);
    }
    this.applied = slot;
    this.memory.publish();
  }

  snapshot() {
    return { chunks: chunksOf(this.memory.readSnapshot()), slot: this.applied, history: this.history.save() };
  }
}

export function chunksOf(reader) {
  const chunks = [];
  for (let chunk = reader.next(); chunk; chunk = reader.next()) chunks.push(chunk);
  return chunks;
}

/** Memories on one ordered log, in virtual time: a tick is a millisecond. */
export class Cluster {
  now = 0;
  limitBytes = 64 * 1024;
  log = [];
  travelling = [];
  timers = new Set<{ at: number; callback: () => void }>();
  deferred = [];
  members: Member[] = [];
  clock;

  constructor(
    size = 3,
    seed = 1,
    readonly options = {},
  ) {
    this.clock = {
      now: () => this.now,
      random: seededRandom(seed),
      defer: (callback) => this.deferred.push(callback),
      after: (delayMs, callback) => {
        const timer = { at: this.now + delayMs, callback };
        this.timers.add(timer);
        return () => this.timers.delete(timer);
      },
    };
    while (this.members.length < size) this.join().memory.open();
  }

  get memories() {
    return this.members.map((member) => member.memory);
  }

  join() {
    const member = new Member(this, `member ${this.members.length}`);
    this.members.push(member);
    return member;
  }

  append(bytes, origin?) {
    this.log.push({ origin, bytes, at: this.now, verdicts: {} });
  }

  /** A slot in which every memory is given to `command`. */
  command(command) {
    this.log.push({ bytes: new Uint8Array(0), at: this.now, verdicts: {}, command });
  }

  async tick(count = 1) {
    for (let left = count; left > 0; left--) {
      this.now++;
      for (const timer of [...this.timers])
        if (timer.at <= this.now && this.timers.delete(timer)) timer.callback();
      for (const callback of this.deferred.splice(0)) callback();
      const connected = this.members.filter((member) => member.isConnected);
      for (const member of connected) member.send();
      for (const { origin, bytes, at } of this.travelling) if (at <= this.now) this.append(bytes, origin);
      this.travelling = this.travelling.filter(({ at }) => at > this.now);
      for (const member of connected) member.receive();
      await microtasks();
    }
  }

  /** Lets time pass until `promise` settles. */
  async run<T>(promise: Promise<T>, limitTicks = 5000): Promise<T> {
    let isSettled = false;
    const settle = () => {
      isSettled = true;
    };
    promise.then(settle, settle);
    await Promise.resolve();
    for (let ticks = 0; !isSettled; ticks++) {
      if (ticks >= limitTicks) throw new Error(`Still pending after ${limitTicks} ticks`);
      await this.tick();
    }
    return promise;
  }

  /** Shares `value` from the first member, and returns it as each member has it. */
  async share<T>(value: T, label = 'value'): Promise<T[]> {
    await this.run(this.memories[0].addToRegistry(label, value));
    return this.run(Promise.all(this.memories.map((memory) => memory.getFromRegistry<T>(label))));
  }

  /** Runs a transaction on one member. */
  atomic(body, member = 0, options?) {
    return this.run(this.memories[member].atomic(body, options));
  }

  get hashes() {
    return new Set(this.memories.map((memory) => memory.stateHash()));
  }
}
