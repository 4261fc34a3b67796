// Writes the fixtures of the newest format, which test/runtime-node/store/stored-formats.test.ts opens.
// Run it when that format changes, until it is released: npx tsx test/support/write-fixtures.ts
import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { TransactionObject } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { backupOfReplica } from '../../actors/replica/log/backup.ts';
import { NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { writeBackupFile } from '../../runtime-node/cli/backup/file.ts';

const target = fileURLToPath(new URL(`../fixtures/format-${NEWEST_FORMAT}`, import.meta.url));

@TransactionObject('Account')
class Account {
  balance = 50;
}

function initialState() {
  const alice = new Account();
  const state = {
    alice,
    byName: new Map([['alice', alice]]),
    steps: [],
    odd: [-0, Number.NaN, 2n ** 70n, '\ud800', undefined, null],
    tags: new Set(['a']),
    bytes: new Uint8Array([1, 2, 255]),
    when: new Date(86_400_000),
    primes: new Map([[2, 5]]),
  };
  return Object.assign(state, { self: state });
}

const dataDir = mkdtempSync(join(tmpdir(), 'paxos-stm-fixture-'));
const stm = createReplica({ dataDir });
try {
  await stm.start();
  const state = await stm.shared('state', initialState);
  for (const number of [1, 2, 3]) {
    await stm.atomic(() => {
      state.steps.push(number);
      state.alice.balance += number;
    });
    await stm.getStorage().log('note', { n: number });
    await stm.commit({ number });
  }
  for (const step of ['in the journal', 'only a vote']) await stm.atomic(() => state.steps.push(step));

  // A copy made before the replica stops is what a killed process would have left. LevelDB's LOG is only a diary.
  rmSync(target, { recursive: true, force: true });
  cpSync(dataDir, target, { recursive: true, filter: (path) => !basename(path).startsWith('LOG') });
  await writeBackupFile(`${target}.backup`, backupOfReplica(stm).chunks);
  const { format, clusterId } = stm.status();
  assert.equal(format, NEWEST_FORMAT);
  writeFileSync(`${target}.json`, `${JSON.stringify({ format, stateHash: stm.stateHash(), clusterId })}\n`);
} finally {
  await stm.stop();
  rmSync(dataDir, { recursive: true });
}
