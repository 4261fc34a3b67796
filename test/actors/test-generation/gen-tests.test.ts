import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { machines } from 'paxos-stm/machines';
import { expect, test } from 'vitest';
import { installPackage, ROOT, spawnNode } from '../../runtime-node/cli/project.ts';

const createProject = installPackage();

test('the files that gen-tests writes pass in another project, one test for each path', async () => {
  const project = await createProject();
  const { code, stdout, stderr } = await project.cli('gen-tests', '--out', 'test/paxos');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const names = Object.keys(machines);
  expect(readdirSync(project.path('test/paxos')).sort()).toEqual(
    names.map((name) => `${name}.test.ts`).sort(),
  );
  const complete = [...stdout.matchAll(/^(\w+) +(\d+) +(\d+)\/\3 +(\d+)\/\4 +(\d+)\/\5 +\d+$/gm)];
  expect(complete.map(([, name]) => name)).toEqual(names);

  const vitest = join(ROOT, 'node_modules', 'vitest');
  mkdirSync(project.path('test/node_modules'));
  symlinkSync(vitest, project.path('test/node_modules/vitest'), 'junction');
  const args = [join(vitest, 'vitest.mjs'), 'run', '--no-isolate', '--maxWorkers=1'];
  const run = await spawnNode(args, { cwd: project.path(), env: { NO_COLOR: '1' } }).exited;
  const paths = complete.reduce((sum, [, , count]) => sum + Number(count), 0);
  expect(run.stdout + run.stderr).toContain(`${paths} passed (${paths})`);
  expect(run.code).toBe(0);
});

test('--machine writes one file, and replaces only what gen-tests wrote', async () => {
  const project = await createProject({ files: { 'mine/certifier.test.ts': '// My own.' } });
  const generate = (out) => project.cli('gen-tests', '--machine', 'certifier', '--out', out);
  expect(await generate('out')).toMatchObject({ code: 0 });
  expect(await generate('out')).toMatchObject({ code: 0 });
  expect(readdirSync(project.path('out'))).toEqual(['certifier.test.ts']);
  expect(await generate('mine')).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('was not written by'),
  });
  expect(readFileSync(project.path('mine/certifier.test.ts'), 'utf8')).toBe('// My own.');
});

test.each([
  [['--machine', 'oracle', '--out', 'out'], 2, 'proposer, acceptor'],
  [[], 2, '--out'],
  [['--machine', 'certifier', '--out', 'package.json'], 6, 'Choose another --out'],
])('gen-tests %j is refused', async (args, code, remedy) => {
  const project = await createProject();
  expect(await project.cli('gen-tests', ...args)).toMatchObject({
    code,
    stderr: expect.stringContaining(remedy),
  });
  expect(existsSync(project.path('out'))).toBe(false);
});
