import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { freePorts } from '../../support/ports.ts';

const MIB = 1024 * 1024;
const BYTES_PER_MS = 2000;

/** Passes connections to `127.0.0.1:port` on to `127.0.0.2:port`, at 16 Mbit/s each way. */
async function throttle(port, traffic) {
  const relay = async (from, to) => {
    for await (const data of from) {
      traffic.bytes += data.length;
      to.write(data);
      if (data.length > BYTES_PER_MS) await sleep(data.length / BYTES_PER_MS);
    }
  };
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.2');
    const close = () => [near, far].map((socket) => socket.destroy());
    Promise.race([relay(near, far), relay(far, near)]).then(close, close);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
}

test('a transaction that takes longer to send than the timeout crosses each link once, under one leader', async () => {
  const ports = await freePorts(3);
  const traffic = { bytes: 0 };
  for (const port of ports) await throttle(port, traffic);
  const peers = ports.map((port) => `127.0.0.1:${port}`);
  const options = { peers, listenHost: '127.0.0.2', failureModel: 'RamHomogeneous', suspectMs: 2000 };
  const voters = peers.map((_, id) => createReplica({ id, ...options }));
  onTestFinished(() => Promise.all(voters.map((stm) => stm.stop())));
  await Promise.all(voters.map((stm) => stm.start()));
  const { leader, ballot } = voters[0].status();

  await voters[leader].addToRegistry('large', new Uint8Array(8 * MIB));
  for (const stm of voters) expect(await stm.getFromRegistry('large')).toHaveLength(8 * MIB);
  expect(voters.map((stm) => stm.status().ballot)).toEqual([ballot, ballot, ballot]);
  // The slower follower may also fetch it, once it hears that the slot is decided.
  expect(traffic.bytes).toBeLessThan(4 * 8 * MIB);
});
