import { existsSync } from 'node:fs';
import { PaxosSTM } from 'paxos-stm/node';
import { describe, expect, test } from 'vitest';
import manifest from '../../../package.json' with { type: 'json' };
import { occupyPort } from '../../support/ports.ts';
import { installPackage } from './project.ts';

const createProject = installPackage();

const PRELUDE = `
  import { TransactionObject } from 'paxos-stm';
  import { PaxosSTM } from 'paxos-stm/node';
  const stm = PaxosSTM.getInstance();
`;

const COUNTING_APP = `${PRELUDE}
  @TransactionObject
  class Visits {
    count = 0;
    add() { return ++this.count; }
  }
  async function main() {
    await PaxosSTM.getInstance().start();
    const visits = await stm.shared('visits', () => new Visits());
    const count = await stm.atomic(() => visits.add());
    console.log(JSON.stringify({ count, members: stm.status().members, args: process.argv.slice(2) }));
    await stm.stop();
  }
  main();
`;
const TYPED_APP = COUNTING_APP.replace('count = 0', 'private count: number = 0');

const withApp = (body) => createProject({ files: { 'app.js': PRELUDE + body } });

describe('usage', () => {
  test('--version and --help succeed, and a wrong call exits with 2', async () => {
    const { cli } = await createProject();
    expect(await cli('--version')).toMatchObject({ code: 0, stdout: `${manifest.version}\n` });
    expect(await cli('--help')).toMatchObject({ code: 0, stdout: expect.stringMatching(/run .*restore /s) });
    for (const [args, message] of [
      [['strat', 0], 'Did you mean start?'],
      [['start', 'one'], 'A replica number is'],
      [['start', 1], 'has no process.1'],
      [['start', 0, '--join', 'localhost:1'], 'cannot go with a replica number'],
      [['start', 0, '--log-level', 'loud'], 'Allowed choices'],
      [['run', 'none.ts', 0], 'There is no file'],
    ]) {
      expect(await cli(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
    }
  });

  test('config prints JSON without secrets, or the mistakes by line', async () => {
    const project = await createProject({ settings: 'Secret = hunter2\nNetwork = TCP' });
    project.env.PAXOS_STM_WRITE_TOKENS = 'hunter2';
    const { code, stdout, stderr } = await project.cli('config');
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ peers: project.peers, secret: '(hidden)', windowSize: 1 });
    expect(stdout).not.toContain('hunter2');
    expect(stderr).toBe('warning: paxos.properties: These have no effect here: Network.\n');

    project.write('other', 'process.0 = a:1\nCrashModel = \x1b[2J\x9b');
    const wrong = await project.cli('config', '--config', 'other');
    expect(wrong).toMatchObject({ code: 2, stdout: '' });
    expect(wrong.stderr).toContain('error: other, line 2: CrashModel cannot be "\\u001b[2J\\u009b"');
  });

  test('PaxosSTM says how to start a program that was started otherwise', () => {
    expect(() => PaxosSTM.getInstance()).toThrow(/paxos-stm run <app>/);
  });
});

describe('run', () => {
  const legacy = '{ "compilerOptions": { "experimentalDecorators": true } }';
  test.each([
    ['TypeScript', 'app.ts', { 'app.ts': TYPED_APP }],
    ['JavaScript', 'app.js', { 'app.js': COUNTING_APP }],
    ['CommonJS TypeScript', 'app.ts', { 'app.ts': TYPED_APP, 'package.json': '{}', 'tsconfig.json': legacy }],
  ])('runs %s with decorators as the configured replica', async (_, app, files) => {
    const { cli, peers, path } = await createProject({ files });
    const args = ['-x', 'a b', '--log-level', 'silent', '--size=3', '--', '--config', 'own'];
    const { code, stdout, stderr } = await cli('run', app, 0, 'first', ...args);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({
      count: 1,
      members: [peers[0].replace(/:\d+$/, '')],
      args: ['first', '-x', 'a b', '--size=3', '--config', 'own'],
    });
    expect(existsSync(path('paxos-stm-data', '0'))).toBe(true);
  });

  test('flags that begin with -V reach the program, and so does --address after a replica number', async () => {
    const { cli, peers } = await withApp('console.log(process.argv.slice(2).join(" "));');
    const numbered = await cli(
      '--log-level',
      'silent',
      'run',
      'app.js',
      0,
      '-Verbose',
      '-V',
      '--address',
      'own',
    );
    expect(numbered).toMatchObject({ code: 0, stdout: '-Verbose -V --address own\n' });
    const addressed = await cli('run', 'app.js', '--address', peers[0], '-Verbose', '--', '7', '--join');
    expect(addressed).toMatchObject({ code: 0, stdout: '-Verbose 7 --join\n' });
    expect((await cli('-V')).stdout).toBe(`${manifest.version}\n`);
  });

  test('SIGINT stops a busy program cleanly', async () => {
    const project = await withApp(`
      await stm.start();
      setInterval(() => {}, 1000);
      const state = await stm.shared('state', () => ({ count: 0 }));
      stm.atomic((tx) => tx.retry());
      for (;;) console.log(await stm.atomic(() => ++state.count));`);
    const app = project.spawn('run', 'app.js', 0);
    await app.says(/^5$/m);
    const { code, stderr } = await app.kill('SIGINT');
    expect(code).toBe(0);
    expect(JSON.parse(stderr.trim().split('\n').at(-1))).toMatchObject({ level: 'info', phase: 'stopped' });
  });

  test('a program that listens for SIGTERM can still commit', async () => {
    const project = await withApp(`
      await stm.start();
      process.once('SIGTERM', async () => {
        console.log(await stm.addToRegistry('farewell', 'committed'));
        await stm.stop();
      });
      console.log('ready');`);
    const app = project.spawn('run', 'app.js', 0);
    await app.says(/^ready$/m);
    expect(await app.kill('SIGTERM')).toMatchObject({ code: 0, stdout: 'ready\ncommitted\n' });
  });

  test('a program that throws exits with 1, and shows where', async () => {
    const { cli } = await withApp(`await stm.start(); setTimeout(() => { throw new Error('boom'); });`);
    const { code, stderr } = await cli('run', 'app.js', 0);
    expect(code).toBe(1);
    expect(stderr).toMatch(/error: Error: boom\n.*app\.js:5/);
    expect(stderr).toContain('The replica is stopped');
  });

  test('a replica that cannot start ends the process, even if the program ignores that', async () => {
    const { cli, peers } = await withApp('stm.start().catch(() => {}); setInterval(() => {}, 1000);');
    await occupyPort(Number(peers[0].split(':')[1]));
    expect(await cli('run', 'app.js', 0)).toMatchObject({
      code: 6,
      stderr: expect.stringMatching(/^error: .*in use/m),
    });
  });

  test('an await at the top of a CommonJS file gets its remedy', async () => {
    const { cli } = await createProject({ files: { 'package.json': '{}', 'app.ts': 'await 1; export {};' } });
    expect(await cli('run', 'app.ts', 0)).toMatchObject({ code: 2, stderr: expect.stringContaining('.mts') });
  });
});

test('start says for whom it waits, and SIGTERM stops it cleanly even then', async () => {
  const replica = (await createProject({ voters: 3 })).spawn('start', 1);
  await replica.says(/Waiting for replicas 0, 2/);
  const { code, stdout, stderr } = await replica.kill('SIGTERM');
  expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
  expect(stderr).not.toContain('error');
});
