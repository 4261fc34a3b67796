import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ObjectWrapper } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { backupOfReplica } from '../../../actors/replica/log/backup.ts';
import { readBackupFile, writeBackupFile } from '../../../runtime-node/cli/backup/file.ts';
import { withProgress } from '../../../runtime-node/cli/output/terminal.ts';
import { loadConfig } from '../../../runtime-node/config/config.ts';
import { voterOptionsOf } from '../../../runtime-node/config/replica-options.ts';
import { clientUrlOf } from '../../support/ports.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { selfSigned } from '../certificate.ts';
import { installPackage, spawnNode } from './project.ts';

const createProject = installPackage();

/** The project's voters, in this process. */
async function startVoters({ path, peers }) {
  const config = loadConfig(path('paxos.properties'), {});
  const voters = peers.map((_, id) => createReplica(voterOptionsOf(config, id)));
  onTestFinished(() => Promise.all(voters.map((stm) => stm.stop())));
  await Promise.all(voters.map((stm) => stm.start()));
  return voters;
}

const failure = (code, message) => ({ code, stderr: expect.stringContaining(message) });

const filesIn = (folder) =>
  readdirSync(join(folder, 'stm-records')).map((name) => [
    name,
    readFileSync(join(folder, 'stm-records', name)),
  ]);

test('status shows every voter, and fails without a majority', async () => {
  const project = await createProject({ voters: 3 });
  const voters = await startVoters(project);
  await voters[2].stop();
  await voters[0].addToRegistry('after the loss', 1);
  await voters[1].getFromRegistry('after the loss');
  const { code, stdout } = await project.cli('status');
  expect(code).toBe(0);
  expect(stdout).toMatch(/^REPLICA +ADDRESS +PHASE +ROLE.*\n0 +http.* running .*\n1 .*\n2 .* unreachable /);
  expect(stdout).toContain(`Cluster ${voters[0].status().clusterId}, FullStableStorage.`);

  await voters[1].stop();
  const json = await project.cli('status', '--json');
  expect(json.code).toBe(3);
  expect(JSON.parse(json.stdout)).toMatchObject([
    { id: 0, url: clientUrlOf(project.peers[0]), applied: voters[0].status().applied },
    { id: 1, error: 'Nothing listens there.' },
    { id: 2, error: 'Nothing listens there.' },
  ]);
  expect(await project.cli('get', 'x', '--timeout', 0.3)).toMatchObject(failure(3, 'Add --stale'));
  expect(await project.cli('get', 'after the loss', '--stale')).toMatchObject({ code: 0, stdout: '1\n' });
});

test('get prints any shared value as text', async () => {
  const project = await createProject();
  const [stm] = await startVoters(project);
  const ring = { name: 'ring' };
  ring.self = ring;
  await stm.addToRegistry('ring', ring);
  await stm.addToRegistry('mixed', {
    byName: new Map([['a', new Set([1n])]]),
    byNumber: new Map([[1, Buffer.from([7])]]),
    odd: [undefined, Number.NaN, new Date(0), '\x1b[2J\x9b'],
    wrapped: new ObjectWrapper({ inner: [1] }),
  });

  const { stdout } = await project.cli('get', 'mixed', '--json');
  expect(stdout).toContain('\\u001b[2J\\u009b');
  expect(JSON.parse(stdout)).toEqual({
    byName: { a: ['1'] },
    byNumber: [[1, [7]]],
    odd: [null, 'NaN', '1970-01-01T00:00:00.000Z', '\x1b[2J\x9b'],
    wrapped: { inner: [1] },
  });
  expect((await project.cli('get', 'ring')).stdout).toBe("<ref *1> { name: 'ring', self: [Circular *1] }\n");
  expect(await project.cli('get', 'ring', '--json')).toMatchObject(failure(1, 'cycle'));
  expect(await project.cli('get', 'rign')).toMatchObject(failure(4, 'It has "ring", "mixed".'));
});

test('the commands use the TLS and tokens of the file, and of the environment', async () => {
  const { key, cert } = selfSigned();
  const settings = 'Secret=s\nReadTokens=hunter2\nTLSKeyFile=key\nTLSCertFile=cert\nTLSCAFile=cert';
  const project = await createProject({ voters: 2, settings, files: { key, cert } });
  const [stm] = await startVoters(project);
  await stm.addToRegistry('answer', 42);
  expect(await project.cli('get', 'answer')).toMatchObject({ code: 0, stdout: '42\n' });

  const connect = ['--connect', clientUrlOf(project.peers[0], 'https')];
  expect(await project.cli('status', ...connect)).toMatchObject({
    code: 5,
    stdout: expect.stringContaining('TLS failed'),
  });
  Object.assign(project.env, { PAXOS_STM_TLS_CA_FILE: 'cert', PAXOS_STM_TOKEN: 'wrong' });
  expect(await project.cli('backup', 'file', ...connect)).toMatchObject(failure(5, 'token was not accepted'));
  project.env.PAXOS_STM_TOKEN = 'hunter2';
  const { code, stdout, stderr } = await project.cli('status', '--json', '--log-level', 'debug', ...connect);
  expect(code).toBe(0);
  expect(stdout + stderr).not.toContain('hunter2');
});

describe('backup and restore', () => {
  test('nothing is overwritten unasked, and what is displaced is kept', async () => {
    const project = await createProject({ files: { 'notes.txt': 'mine' } });
    const { cli, path } = project;
    const [stm] = await startVoters(project);
    await stm.addToRegistry('early', 1);
    const hash = stm.stateHash();
    expect(await cli('backup', 'notes.txt')).toMatchObject(failure(5, '--force'));
    expect(await cli('backup', 'b')).toMatchObject({ code: 0 });
    expect(statSync(path('b')).mode & 0o077).toBe(0);
    await stm.addToRegistry('late', 2);
    expect(await cli('restore', 'b', '--force')).toMatchObject(failure(6, 'seems to be running'));
    expect(await cli('backup', 'c', '--from', 'paxos-stm-data/0')).toMatchObject(failure(6, 'is running in'));
    await stm.stop();

    const before = filesIn(path('paxos-stm-data', '0'));
    expect(await cli('restore', 'b')).toMatchObject(failure(5, '--force'));
    expect(await cli('restore', 'notes.txt', '--force')).toMatchObject(failure(6, 'not an intact backup'));
    expect((await cli('restore', 'paxos-stm-data/0', '--check')).stdout).toContain(stm.stateHash());
    expect(readdirSync(path('paxos-stm-data'))).toEqual(['0']);

    expect(await cli('restore', 'b', '--force')).toMatchObject({ code: 0 });
    const [, aside, ...others] = readdirSync(path('paxos-stm-data')).sort();
    expect(others).toEqual([]);
    expect(filesIn(path('paxos-stm-data', aside))).toEqual(before);
    expect((await startVoters(project))[0].stateHash()).toBe(hash);
    expect(readFileSync(path('notes.txt'), 'utf8')).toBe('mine');
  });

  async function backupFileOf(value) {
    const stm = createReplica({ failureModel: 'CrashStop' });
    onTestFinished(() => stm.stop());
    await stm.start();
    await stm.addToRegistry('value', value);
    const file = join(tempFolder(), 'backup');
    await writeBackupFile(file, backupOfReplica(stm).chunks);
    return { file, hash: stm.stateHash() };
  }

  test.each(['CrashStop', 'RamHomogeneous'])('under %s a restored state is used once', async (model) => {
    const { file } = await backupFileOf('restored');
    const project = await createProject({ voters: 3, settings: `FailureModel = ${model}` });
    expect(await project.cli('restore', file, '--replica', 1)).toMatchObject({ code: 0 });
    for (const expected of ['restored', undefined]) {
      const voters = await startVoters(project);
      for (const stm of voters) expect(await stm.getFromRegistry('value')).toBe(expected);
      await Promise.all(voters.map((stm) => stm.stop()));
    }
  });

  test('a file that is cut, extended or has a flipped bit is refused', async () => {
    const { file, hash } = await backupFileOf(['some', 'state']);
    const bytes = readFileSync(file);
    expect(bytes.toString('latin1', 0, 20)).toBe('paxos-stm backup\x01\0\0\0');
    expect((await readBackupFile(file)).stateHash).toBe(hash);

    const damaged = [Buffer.concat([bytes, Buffer.from([0])])];
    for (let at = 0; at < bytes.length; at += at < 32 ? 1 : 13) {
      damaged.push(bytes.subarray(0, at), Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1));
    }
    for (const contents of damaged) {
      writeFileSync(file, contents);
      await expect(readBackupFile(file)).rejects.toThrow(/not an intact backup|Upgrade paxos-stm/);
    }
  });

  test('a backup that fails midway leaves the earlier file as it was', async () => {
    const folder = tempFolder();
    writeFileSync(join(folder, 'backup'), 'earlier');
    function* failing() {
      yield Buffer.from('chunk');
      throw new Error('no space left');
    }
    await expect(writeBackupFile(join(folder, 'backup'), failing())).rejects.toThrow('no space left');
    expect(readdirSync(folder)).toEqual(['backup']);
    expect(readFileSync(join(folder, 'backup'), 'utf8')).toBe('earlier');
  });

  const runSource = (program, env) =>
    spawnNode(['--import', 'tsx', '--input-type=module', '--eval', program], { env }).exited;

  test.each(['SIGINT', 'SIGTERM'])('a backup that %s ends leaves no partial file', async (signal) => {
    const folder = tempFolder();
    const { code } = await runSource(`
      import { writeBackupFile } from './runtime-node/cli/backup/file.ts';
      function* endless() {
        process.kill(process.pid, '${signal}');
        for (;;) yield Buffer.from('chunk');
      }
      await writeBackupFile(${JSON.stringify(join(folder, 'backup'))}, endless());`);
    expect(code).toBe(signal);
    expect(readdirSync(folder)).toEqual([]);
  });

  test('a signal while a data folder is read leaves no copy of it', async () => {
    const [source, temporary] = [tempFolder(), tempFolder()];
    mkdirSync(join(source, 'stm-records'));
    const program = `
      import { backupOfFolder } from './runtime-node/cli/backup/folder.ts';
      import { DiskStore } from './runtime-node/store/disk-store.ts';
      DiskStore.prototype.open = () => new Promise(() => process.kill(process.pid, 'SIGINT'));
      await backupOfFolder(${JSON.stringify(source)});`;
    expect((await runSource(program, { TMPDIR: temporary })).code).toBe('SIGINT');
    expect(readdirSync(temporary).filter((name) => name.startsWith('paxos-stm'))).toEqual([]);
  });

  test('a restore that a signal ends leaves the old folders, and no others', async () => {
    const { path } = await createProject({ voters: 2, files: { 'paxos-stm-data/0/stm-mark': 'old' } });
    const { code } = await runSource(`
      import { destinationsOf, seedDestinations } from './runtime-node/cli/backup/seeding.ts';
      import { loadConfig } from './runtime-node/config/config.ts';
      const config = loadConfig(${JSON.stringify(path('paxos.properties'))});
      async function seed(store, { id }) {
        await store.write([{ key: 'state', value: Uint8Array.of(id) }]);
        if (id === 1) await new Promise(() => process.kill(process.pid, 'SIGINT'));
      }
      await seedDestinations(config, destinationsOf(config), { seed });`);
    expect(code).toBe('SIGINT');
    expect(readdirSync(path('paxos-stm-data'))).toEqual(['0']);
    expect(readFileSync(path('paxos-stm-data/0/stm-mark'), 'utf8')).toBe('old');
  });

  test('a long step shows its progress', async () => {
    vi.useFakeTimers();
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => {
      write.mockRestore();
      vi.useRealTimers();
    });
    const work = async (advance) => {
      advance(5e6);
      vi.advanceTimersByTime(2000);
    };
    await withProgress('Working', work, 20e6);
    expect(write).toHaveBeenCalledWith(expect.stringContaining('Working... 5.0 MB of 20.0 MB (2 s)'));
    expect(vi.getTimerCount()).toBe(0);
  });
});
