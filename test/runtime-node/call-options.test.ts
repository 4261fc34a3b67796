import { transformSync } from 'esbuild';
import { createReplica } from 'paxos-stm/node';
import { SimulatedCluster } from 'paxos-stm/testing';
import { expect, onTestFinished, test } from 'vitest';

async function embedded(options) {
  const stm = createReplica({ failureModel: 'CrashStop', ...options });
  onTestFinished(() => stm.stop());
  await stm.start();
  return { stm, settle: (promise) => promise };
}

async function simulated(options) {
  const cluster = await new SimulatedCluster(options).start();
  return { stm: cluster.stm(0), settle: (promise) => cluster.settle(promise) };
}

test.each([embedded, simulated])('fresh and strict are options of the replica: %o', async (start) => {
  const { stm, settle } = await start({ fresh: true, strict: true });
  const root = await settle(stm.shared('root', () => ({})));
  expect(await settle(stm.migrate('list', () => (root.list = [])))).toBe(root.list);
  const { applied } = stm.status();
  await settle(stm.atomic(() => root.list.length));
  expect(stm.status().applied).toBeGreaterThan(applied);
});

test('a misspelt option is reported once, and the call goes on', async () => {
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_details, message) => warnings.push(message) };
  const { stm } = await embedded({ logger });
  warnings.length = 0;
  for (const options of [{ frsh: true }, { frsh: true }, { fresh: true }, AbortSignal.timeout(60_000)]) {
    expect(await stm.atomic(() => 1, options)).toBe(1);
  }
  await stm.shared('root', () => 1, { timeout: 5 });
  expect(warnings).toEqual([
    expect.stringMatching(/^stm.atomic ignores the unknown option "frsh". The options are: fresh, /),
    expect.stringContaining('not an object such as { signal }'),
    expect.stringContaining('stm.shared ignores the unknown option "timeout"'),
  ]);
});

test('await using stops a replica, also when the block throws', async () => {
  const { stm } = await embedded();
  const source = 'return async (stm) => { await using used = stm; throw new Error(used.status().phase); }';
  const use = new Function(transformSync(source, { target: 'node20' }).code)();
  await expect(use(stm)).rejects.toThrow('running');
  expect(stm.status().phase).toBe('stopped');
});
