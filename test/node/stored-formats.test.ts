// The fixtures stand for users' data. A later release adds its own, and never rewrites these.
import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { TransactionObject } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { spawnNode } from '../cli/project.ts';
import { tempFolder } from '../support/temp-folder.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
const STATE_HASH = '97731fc341559779';

@TransactionObject('Account')
class Account {
  balance = 0;
}

test('a data folder of format 1, left by a killed process, opens whole and takes new commits', async () => {
  const dataDir = tempFolder();
  cpSync(fixture('format-1'), dataDir, { recursive: true });
  const stm = createReplica({ dataDir });
  onTestFinished(() => stm.stop());
  const recovered = [];
  stm.addRecoveryListener({ recoverFromCommit: (data) => recovered.push(data) });
  await stm.start();

  expect([recovered, await stm.getStorage().retrieve('note')]).toEqual([[{ number: 3 }], { n: 3 }]);
  expect([stm.stateHash(), stm.status().clusterId]).toEqual([STATE_HASH, 'x2hgwfoyposm']);
  const state = await stm.getFromRegistry('state');
  expect(state.alice).toBeInstanceOf(Account);
  expect(state.byName.get('alice')).toBe(state.alice);
  expect(state.self).toBe(state);
  expect([...state.steps]).toEqual([1, 2, 3, 'in the journal', 'only a vote']);
  expect([...state.odd]).toEqual([-0, Number.NaN, 2n ** 70n, '\ud800', undefined, null]);
  expect([[...state.tags], [...state.bytes], state.when.getTime(), state.primes.get(2)]).toEqual([
    ['a'],
    [1, 2, 255],
    86_400_000,
    5,
  ]);
  expect(await stm.atomic(() => ++state.alice.balance)).toBe(57);
});

test('a backup file of format 1 holds the same state', async () => {
  const args = [
    '--import',
    'tsx',
    'runtime-node/cli/main.ts',
    'restore',
    fixture('format-1.backup'),
    '--check',
  ];
  expect(await spawnNode(args).exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(STATE_HASH),
  });
});
