import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePorts } from '../../runtime-node/network/free-ports.ts';
import { sum, summarize } from './measure.js';

/** Ends a child that this benchmark started. */
export async function kill(child) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill('SIGKILL');
  await once(child, 'exit');
}

export async function inTempFolder(work) {
  const folder = mkdtempSync(join(tmpdir(), 'paxos-stm-bench-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

class ReplicaProcess {
  #calls = new Map();
  #lastCall = 0;

  constructor(program, options, heapMib) {
    this.program = program;
    this.options = options;
    this.heapMib = heapMib;
    const execArgv = ['--expose-gc', ...(process.env.BENCH_NODE_OPTIONS?.split(' ') ?? [])];
    if (heapMib) execArgv.push(`--max-old-space-size=${heapMib}`);
    this.child = fork(new URL(program, import.meta.url), [JSON.stringify(options)], { execArgv });
    this.child.on('message', ({ id, result }) => this.#calls.get(id).resolve(result));
    this.child.on('exit', () => {
      for (const { reject } of this.#calls.values()) reject(new Error(`Replica ${options.id} has exited.`));
    });
  }

  call(command, argument = undefined) {
    return new Promise((resolve, reject) => {
      this.#calls.set(++this.#lastCall, { resolve, reject });
      this.child.send({ id: this.#lastCall, command, argument });
    });
  }

  /** Lets it exit by itself, which is when Node writes a profile. */
  async leave() {
    if (!this.child.connected) return;
    this.child.disconnect();
    await once(this.child, 'exit');
  }
}

function costsOf(meters, operations) {
  const [{ commits, slots, microsecondsByPart }] = meters;
  const perOperation = (read) => sum(meters.map(read)) / operations;
  const costOf = (part) => [part, perOperation((meter) => meter.microsecondsByPart[part])];
  return {
    cpuMicroseconds: perOperation((meter) => meter.cpuMicroseconds),
    commitsPerSlot: commits / (slots || 1),
    ...(microsecondsByPart && { profile: Object.fromEntries(Object.keys(microsecondsByPart).map(costOf)) }),
  };
}

class Cluster {
  constructor(replicas) {
    this.replicas = replicas;
  }

  all(command, argument = undefined) {
    return Promise.all(this.replicas.map((replica) => replica.call(command, argument)));
  }

  /** The leader first. */
  async byRole() {
    const [{ leader }] = await this.all('status');
    return [this.replicas[leader], ...this.replicas.filter((_, id) => id !== leader)];
  }

  /** Spreads the callers over `replicas`, and adds what the `metered` ones have spent. */
  async run(operation, { callers, ...timing }, replicas = this.replicas, metered = this.replicas) {
    const share = (index) => Math.floor((callers + index) / replicas.length);
    const [parts, meters] = await Promise.all([
      Promise.all(
        replicas.map((replica, index) =>
          replica.call('run', { operation, callers: share(index), ...timing }),
        ),
      ),
      Promise.all(metered.map((replica) => replica.call('meter', timing))),
    ]);
    const summary = summarize(parts, timing.durationMs);
    return meters.length > 0
      ? { ...summary, ...costsOf(meters, sum(parts.map(({ count }) => count))) }
      : summary;
  }

  /** Kills a replica and starts it again. Returns the time from the new process's launch to `start()`. */
  async restart({ program, options, heapMib, child }, { wipe = false } = {}) {
    await kill(child);
    if (wipe) rmSync(options.dataDir, { recursive: true });
    const began = performance.now();
    const replica = new ReplicaProcess(program, options, heapMib);
    this.replicas[options.id] = replica;
    await replica.call('start');
    const restartMs = performance.now() - began;
    await replica.call('attach');
    return restartMs;
  }

  diskBytesOf({ options }) {
    const sizeOf = (name) => statSync(join(options.dataDir, name), { throwIfNoEntry: false })?.size ?? 0;
    return sum(readdirSync(options.dataDir, { recursive: true }).map(sizeOf));
  }

  async audit() {
    const audits = await this.all('audit');
    if (audits.some(({ surplus, hash }) => surplus !== 0 || hash !== audits[0].hash)) {
      throw new Error(`The total changed, or the replicas differ: ${JSON.stringify(audits)}`);
    }
  }
}

/** Runs `work` on a fresh cluster of real processes, then checks the total and the state hashes. */
export const withCluster = (
  { program = './replica.js', voters = 3, failureModel = 'FullStableStorage', heapMib, ...contents },
  work,
) =>
  inTempFolder(async (folder) => {
    const peers = (await freePorts(voters)).map((port) => `127.0.0.1:${port}`);
    const optionsOf = (id) => ({
      ...JSON.parse(process.env.BENCH_REPLICA_OPTIONS ?? '{}'),
      id,
      peers,
      failureModel,
      dataDir: join(folder, String(id)),
    });
    const cluster = new Cluster(peers.map((_, id) => new ReplicaProcess(program, optionsOf(id), heapMib)));
    try {
      await cluster.all('start');
      await cluster.replicas[0].call('populate', contents);
      await cluster.all('attach', contents);
      const result = await work(cluster);
      await cluster.audit();
      return result;
    } finally {
      await Promise.all(cluster.replicas.map((replica) => replica.leave()));
    }
  });
