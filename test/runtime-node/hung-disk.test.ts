import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Records } from '../../runtime-node/store/leveldb-records.ts';
import { clientUrlOf, freePeers } from '../support/ports.ts';
import { tempFolder } from '../support/temp-folder.ts';
import { runProgram, until } from './harness.ts';

function replica(options) {
  const stm = createReplica(options);
  onTestFinished(() => stm.stop());
  return stm;
}

/** Holds every write just before LevelDB gets it. Returns the release. */
function holdWrites() {
  const { write } = Records.prototype;
  let release = () => {};
  const released = new Promise((resolve) => {
    release = resolve;
  });
  const spy = vi.spyOn(Records.prototype, 'write').mockImplementation(async function (...args) {
    await released;
    return write.apply(this, args);
  });
  onTestFinished(() => {
    release();
    spy.mockRestore();
  });
  return release;
}

function consoleLines() {
  const lines = [];
  const spy = vi.spyOn(console, 'warn').mockImplementation((line) => lines.push(line));
  onTestFinished(() => spy.mockRestore());
  return lines;
}

test('a hung disk shows in /health, the metrics and the console, and keeps its folder after stop()', async () => {
  const options = { id: 0, peers: await freePeers(1), dataDir: tempFolder() };
  const stm = replica(options);
  await stm.start();
  const ask = (path) => fetch(clientUrlOf(options.peers[0]) + path);
  const metrics = async () => (await (await ask('/metrics')).text()).split('\n');
  const counter = await stm.shared('counter', () => ({ value: 0 }));
  await stm.atomic(() => counter.value++);
  expect(await (await ask('/health')).json()).toEqual({ phase: 'running' });
  expect(await metrics()).toEqual(
    expect.arrayContaining([
      'paxos_stm_can_commit 1',
      '# TYPE paxos_stm_commit_duration_seconds histogram',
      'paxos_stm_commit_duration_seconds_bucket{le="+Inf"} 2',
      'paxos_stm_commit_duration_seconds_count 2',
      expect.stringMatching(/^paxos_stm_sync_duration_seconds_count [1-9]/),
    ]),
  );

  const [lines, release] = [consoleLines(), holdWrites()];
  const call = stm.atomic(() => counter.value++).catch(({ code }) => code);
  await until(() => lines.length > 0 && stm.status().cause);
  const health = await ask('/health');
  expect([health.status, await health.json()]).toEqual([503, { phase: 'suspended', cause: 'diskHangs' }]);
  expect(await metrics()).toEqual(
    expect.arrayContaining(['paxos_stm_can_commit 0', 'paxos_stm_trouble{cause="diskHangs"} 1']),
  );

  await stm.stop();
  expect(await call).toBe('OUTCOME_UNKNOWN');
  expect(lines).toEqual([
    expect.stringMatching(/^paxos-stm: A transaction has waited for more than 9 s\./),
    expect.stringMatching(/^paxos-stm: The replica has ended, but its disk hangs\./),
  ]);
  await expect(replica(options).start()).rejects.toMatchObject({ code: 'STORAGE_LOCKED' });

  release();
  await until(() => stm.status().cause === null);
  const successor = replica(options);
  await successor.start();
  expect(await successor.getFromRegistry('counter')).toMatchObject({ value: 2 });
});

test('a call on a replica that nobody starts says so', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
  const lines = consoleLines();
  const stm = replica({ failureModel: 'CrashStop' });
  const call = stm.atomic(() => 'done');
  await vi.advanceTimersByTimeAsync(60_000);
  expect(lines).toEqual([
    'paxos-stm: A transaction has waited for more than 9 s. The replica has not been started. Call start().',
  ]);
  await stm.stop();
  await expect(call).rejects.toMatchObject({ code: 'NOT_RUNNING' });
});

test('watching for long waits does not keep a process alive', async () => {
  expect(await runProgram('unstarted.ts').exited).toEqual([0, null]);
});
