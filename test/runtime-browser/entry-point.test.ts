import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { createReplica } from 'paxos-stm/browser';
import { expect, test } from 'vitest';
import { bundlers } from './bundle.ts';

test.each(Object.keys(bundlers))('%s bundles it without Node, and socket.io only on demand', async (name) => {
  const scripts = await bundlers[name]();
  const sourcesOf = (chosen) => chosen.flatMap(({ sources }) => sources).join('\n');
  const eager = scripts.filter(({ isLazy }) => !isLazy);
  expect(sourcesOf(scripts)).toContain('socket.io-client');
  expect(sourcesOf(scripts)).not.toMatch(/browser-external|node:|runtime-node/);
  expect(sourcesOf(eager)).not.toMatch(/socket\.io|engine\.io/);
});

async function outputOf(program) {
  const args = ['--import', 'tsx', '--input-type=module', '--eval', program];
  return (await promisify(execFile)(process.execPath, args, { timeout: 60_000 })).stdout;
}

test('a server can import it and create a replica, is told why it cannot start one, and exits', async () => {
  const program = `
    import { createReplica } from 'paxos-stm/browser';
    void createReplica({ cluster: 'never started' }).atomic(() => {});
    const stm = createReplica({ cluster: 'app' });
    stm.watch((tx) => tx.registry.get('cart'), console.log);
    console.log(stm.status().phase);
    await stm.start().catch((error) => console.log(error.code, error.message));
    await new Promise((wake) => setTimeout(wake, 1100));`;
  expect(await outputOf(program)).toMatch(
    /^created\nUNSUPPORTED_ENVIRONMENT .*IndexedDB.*call start\(\) on the client only.*\n$/,
  );
});

test('the status stays the same object while nothing changes', async () => {
  const stm = createReplica();
  const heard = [];
  stm.onStatus(({ phase }) => heard.push(phase));
  expect(stm.status()).toBe(stm.status());
  await stm.stop();
  expect(heard).toEqual(['stopped']);
});

test.each([
  [{ failureModel: 'CrashStop' }, 'never lets a voter come back'],
  [{ failureModel: 'RamHomogeneous' }, 'closing the last tab would lose it'],
  [{ failureModel: 'RamHeterogeneous' }, 'keeps votes only in memory'],
  [{ seats: 0 }, 'Option seats must be a whole number from 1 to 15'],
  [{ cluster: '' }, 'Option cluster must not be empty'],
  [{ dataDir: 'data' }, 'Unknown option "dataDir"'],
  [{ token: 'secret' }, 'add connect'],
  [{ connect: 'http://127.0.0.1:3001' }, 'must be a list'],
  [{ connect: ['http://127.0.0.1:3001'], seats: 3 }, 'cannot go with connect'],
])('%j is refused with the reason', (options, reason) => {
  expect(() => createReplica(options)).toThrow(
    expect.objectContaining({ code: 'INVALID_CONFIGURATION', message: expect.stringContaining(reason) }),
  );
});
