import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { runChaos } from './chaos.ts';
import { LINK_FAULTS, PROCESS_FAULTS } from './faults.ts';
import { loopbackHosts } from './loopback-hosts.ts';

test('real processes stay strictly serializable through each kind of fault', {
  timeout: 300_000,
}, async () => {
  const lines = [];
  const { failure, history, faults } = await runChaos({
    seed: 1,
    seconds: 0,
    failureModel: 'FullStableStorage',
    pace: 3,
    log: (line) => lines.push(line),
  });
  expect(failure, lines.join('\n')).toBeUndefined();
  expect(Object.keys(faults).sort()).toEqual(Object.keys({ ...PROCESS_FAULTS, ...LINK_FAULTS }).sort());
  expect(history.count('committed')).toBeGreaterThan(20);
});

test('a cut holds back one direction of one link until it is mended', async () => {
  const hosts = await loopbackHosts();
  const port = Number(hosts.peers[0].split(':')[1]);
  const server = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => {
    hosts.remove();
    server.close();
  });
  const dialler = connect(hosts.detoursOf(1)[port], '127.0.0.1');
  const [listener] = await once(server, 'connection');
  const heard = vi.fn();
  listener.on('data', heard);

  hosts.cut(1, 0);
  dialler.write('held');
  for (const word of ['passes', 'this', 'way']) {
    listener.write(word);
    expect(String(await once(dialler, 'data'))).toBe(word);
  }
  expect(heard).not.toHaveBeenCalled();
  hosts.mend(1, 0);
  expect(String(await once(listener, 'data'))).toBe('held');
  for (const socket of [dialler, listener]) socket.destroy();
});
