import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { ClientTransport } from '../../actors/link/client-transport.ts';
import { dial } from '../../actors/link/dial.ts';
import { Reporter } from '../../actors/link/reporter.ts';
import { memberName, parsePeers } from '../../runtime-node/address.ts';
import { nodeClock } from '../../runtime-node/clock.ts';
import { VoterTransport } from '../../runtime-node/network/voter-transport.ts';
import { websocketTo } from '../../runtime-node/network/websocket.ts';

export const MIB = 1024 * 1024;
export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 5 });
export const bytesOf = (text: string) => new TextEncoder().encode(text);
export const textOf = (bytes?: Uint8Array) => bytes && new TextDecoder().decode(bytes);

/** Stands in for the replica, and writes down what a transport tells it. */
function recorder() {
  const seen = {
    packets: [],
    links: new Set(),
    downs: [],
    errors: [],
    warnings: [],
    failures: [],
    grants: [],
  };
  const listener = {
    receive: (from, packet, access) => seen.packets.push({ from, packet, access }),
    linkUp: (peer) => seen.links.add(peer),
    linkDown: (peer) => seen.links.delete(peer) && seen.downs.push(peer),
    granted: (access) => seen.grants.push(access),
    fail: (error) => seen.failures.push(error),
  };
  const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => seen.warnings.push(message) };
  const reporter = new Reporter({ logger, onError: (error) => seen.errors.push(error) }, nodeClock);
  return { seen, listener, reporter };
}

export async function openVoter(
  id: number,
  peers: string[],
  { Transport = VoterTransport, roster, voters = [], ...options } = {},
) {
  const { seen, listener, reporter } = recorder();
  const addresses = parsePeers(peers);
  const status = { phase: 'running', role: 'leader', leader: id, ballot: 100, applied: 7, checkpointed: 0 };
  const transport = new Transport({
    id,
    address: addresses[id],
    peers: addresses,
    // For the transport of release 1.
    members: addresses.map(memberName),
    silenceMs: 20_000,
    reporter,
    status: () => ({ ...status, commits: 5, aborts: 1, stateBytes: 0, voters }),
    ...options,
  });
  onTestFinished(() => transport.close());
  if (roster) transport.setRoster(roster);
  await transport.open(listener);
  return { ...seen, transport, status };
}

export async function openClient(urls: string[], { tls, Transport = ClientTransport, ...options } = {}) {
  const { seen, listener, reporter } = recorder();
  const transports = websocketTo('client', tls);
  const defaults = { urls, transports, reporter, clock: nodeClock, silenceMs: 20_000 };
  const transport = new Transport({ ...defaults, ...options });
  onTestFinished(() => transport.close());
  await transport.open(listener);
  return { ...seen, transport };
}

/** A bare wire to a port, with which a test can say anything. `frames` collects what comes back. */
export function openWire(url: string, headers = {}) {
  class WithHeaders extends websocketTo('client')[0] {
    createSocket(uri, protocols, options) {
      return super.createSocket(uri, protocols, { ...options, headers });
    }
  }
  return new Promise((resolve, reject) => {
    const frames = [];
    const greet = (_, done) => {
      done();
      wire.onFrame = (frame) => frames.push(frame);
      resolve({ wire, frames });
    };
    const wire = dial(url, { clock: nodeClock, timeoutMs: 20_000, transports: [WithHeaders], greet });
    wire.onClose((reason) => reject(new Error(reason)));
    onTestFinished(() => wire.cut('the test ended'));
  });
}

/** Runs a file of test/runtime-node/programs in a process of its own, which ends with the test. */
export function runProgram(name: string, ...args: string[]) {
  const file = fileURLToPath(new URL(`programs/${name}`, import.meta.url));
  const child = spawn(process.execPath, ['--import', 'tsx', file, ...args], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const program = { child, output: '', exited: once(child, 'close') };
  child.stdout.on('data', (data) => {
    program.output += data;
  });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await program.exited;
  });
  return program;
}
