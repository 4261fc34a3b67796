import { SimulatedCluster } from 'paxos-stm/testing';
import { expect, test } from 'vitest';
import { keysOn, range, track } from '../../../support/simulated-cluster.ts';

function recordingCluster(options = {}) {
  const calls = [];
  const prepare = (stm) => {
    stm.addCommitListener({ onCommit: (data) => calls.push(['onCommit', data]) });
    stm.addRecoveryListener({
      recoverFromCommit: (data) => calls.push(['recoverFromCommit', data]),
      recoveryFinished: () => calls.push(['recoveryFinished']),
    });
  };
  return { calls, cluster: new SimulatedCluster({ voters: 1, prepare, ...options }) };
}

test('commit data comes back exactly, across later automatic checkpoints', async () => {
  const { cluster, calls } = recordingCluster({ checkpointBytes: 500 });
  await cluster.start();
  const snapshot = { when: new Date(5), seen: new Map([['zero', -0]]) };
  await cluster.settle(cluster.stm(0).commit(snapshot));
  const [manifest] = keysOn(cluster, 0, 'manifest/').slice(-1);
  for (const item of range(30)) await cluster.settle(cluster.stm(0).addToRegistry(`item ${item}`, item));
  expect(keysOn(cluster, 0, 'manifest/')).not.toContain(manifest);
  await cluster.settle(cluster.boot(0).started);
  expect(calls).toEqual([
    ['recoveryFinished'],
    ['onCommit', snapshot],
    ['recoverFromCommit', snapshot],
    ['recoveryFinished'],
  ]);
});

test('after a crash at any step, the application is back at its last finished commit', async () => {
  for (const steps of range(60)) {
    let [counter, finished, recovered] = [0, 0, 0];
    const prepare = (stm) => {
      const storage = stm.getStorage();
      stm.addCommitListener({ onCommit: (number) => storage.log(`counter ${number % 2}`, counter) });
      stm.addRecoveryListener({
        async recoverFromCommit(number) {
          recovered = number;
          expect(await storage.retrieve(`counter ${number % 2}`)).toBe(number);
        },
      });
    };
    const cluster = await new SimulatedCluster({ voters: 1, seed: steps, prepare }).start();
    const stm = cluster.stm(0);
    track(
      (async () => {
        for (;;) {
          await stm.commit(++counter);
          finished = counter;
        }
      })(),
    );
    const end = cluster.scheduler.steps + steps;
    await cluster.until(() => cluster.scheduler.steps >= end);
    await cluster.settle(cluster.boot(0).started);
    // A commit whose manifest is stored has finished, though its caller may not have heard.
    expect([finished, finished + 1]).toContain(recovered);
  }
});

test('recoveryFinished ends before an earlier transaction runs, and may run one itself', async () => {
  const order = [];
  const prepare = (stm) => {
    stm.addRecoveryListener({
      async recoveryFinished() {
        await stm.shared('made in the listener', () => ({}));
        order.push('finished');
      },
    });
    stm.atomic(() => order.push('early transaction'));
  };
  await new SimulatedCluster({ voters: 1, prepare }).start();
  expect(order).toEqual(['finished', 'early transaction']);
});

test('a call that waits for the start ends when its signal fires, or the replica stops', async () => {
  const cluster = new SimulatedCluster();
  const { stm } = cluster.boot(0);
  const controller = new AbortController();
  const [signalled, plain] = [stm.atomic(() => 1, { signal: controller.signal }), stm.atomic(() => 2)];
  controller.abort(new Error('too slow'));
  await expect(signalled).rejects.toThrow('too slow');
  cluster.crash(0);
  await expect(plain).rejects.toMatchObject({ code: 'NOT_RUNNING' });
});

test('a commit whose listener throws rejects, and leaves the one before in force', async () => {
  const { cluster, calls } = recordingCluster();
  const stm = (await cluster.start()).stm(0);
  await cluster.settle(stm.commit(1));
  calls.push = () => {
    throw new Error('no room');
  };
  await expect(cluster.settle(stm.commit(2))).rejects.toThrow('no room');
  delete calls.push;
  await cluster.settle(cluster.boot(0).started);
  expect(calls).toContainEqual(['recoverFromCommit', 1]);
});

test.each(['CrashStop', 'RamHomogeneous'])('commit does nothing under %s', async (failureModel) => {
  const { cluster, calls } = recordingCluster({ failureModel });
  await (await cluster.start()).stm(0).commit(1);
  expect([calls, cluster.disk(0).records.size]).toEqual([[['recoveryFinished']], 0]);
});

test('storage keeps copies under any label, and names what goes wrong', async () => {
  const cluster = await new SimulatedCluster({ voters: 1 }).start();
  const labels = ['', 'identity', '../journal/0', '__proto__', '\ud800', '\ud801'];
  const logs = labels.map((label) => cluster.stm(0).getStorage().log(label, [label]));
  await cluster.settle(Promise.all(logs));
  await cluster.settle(cluster.boot(0).started);
  const storage = cluster.stm(0).getStorage();
  for (const label of labels) expect(await storage.retrieve(label)).toEqual([label]);
  await expect(storage.retrieve('other')).rejects.toMatchObject({
    name: 'StorageError',
    code: 'LABEL_NOT_FOUND',
  });
  cluster.disk(0).flipBit('application/""');
  await expect(storage.retrieve('')).rejects.toMatchObject({ name: 'StorageError', code: 'STORAGE_DAMAGED' });
});

test('listeners are refused after start, and when they have no method', async () => {
  const stm = (await new SimulatedCluster({ voters: 1 }).start()).stm(0);
  expect(() => stm.addCommitListener({ onCommit() {} })).toThrow(/before start/);
  expect(() => stm.addRecoveryListener({})).toThrow(/recoverFromCommit/);
});

test('a status listener that throws is reported, and the others go on', async () => {
  const [errors, phases] = [[], []];
  const prepare = (stm) => {
    stm.onStatus(() => {
      throw new Error('bad listener');
    });
    stm.onStatus(({ phase }) => phases.push(phase));
  };
  const cluster = await new SimulatedCluster({
    voters: 1,
    prepare,
    onError: (error) => errors.push(error.message),
  }).start();
  expect(cluster.stm(0).status()).toBe(cluster.stm(0).status());
  await cluster.settle(cluster.stm(0).stop());
  expect([...new Set(phases)]).toEqual(['founding', 'catchingUp', 'running', 'stopped']);
  expect(errors).toEqual(phases.map(() => 'bad listener'));
});
