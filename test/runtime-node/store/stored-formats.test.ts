// The fixtures stand for users' data. Those of a released format are never written again.
// `npx tsx test/support/write-fixtures.ts` writes those of the newest.
import { cpSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { TransactionObject } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../../support/temp-folder.ts';
import { spawnNode } from '../cli/project.ts';

const fixture = (name) => fileURLToPath(new URL(`../../fixtures/${name}`, import.meta.url));
const FIXTURES = [
  { format: 1, stateHash: '97731fc341559779', clusterId: 'x2hgwfoyposm' },
  JSON.parse(readFileSync(fixture('format-2.json'), 'utf8')),
];

@TransactionObject('Account')
class Account {
  balance = 0;
}

test.each(FIXTURES)(
  'a data folder of format $format, left by a killed process, opens whole and takes new commits',
  async ({ format, stateHash, clusterId }) => {
    const dataDir = tempFolder();
    cpSync(fixture(`format-${format}`), dataDir, { recursive: true });
    const stm = createReplica({ dataDir });
    onTestFinished(() => stm.stop());
    const recovered = [];
    stm.addRecoveryListener({ recoverFromCommit: (data) => recovered.push(data) });
    await stm.start();

    expect([recovered, await stm.getStorage().retrieve('note')]).toEqual([[{ number: 3 }], { n: 3 }]);
    expect([stm.stateHash(), stm.status().clusterId]).toEqual([stateHash, clusterId]);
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
  },
);

test.each(FIXTURES)('a backup file of format $format holds the same state', async ({ format, stateHash }) => {
  const args = [
    '--import',
    'tsx',
    'runtime-node/cli/main.ts',
    'restore',
    fixture(`format-${format}.backup`),
    '--check',
  ];
  expect(await spawnNode(args).exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(stateHash),
  });
});
