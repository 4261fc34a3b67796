import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { ROOT } from '../runtime-node/cli/project.ts';
import { freePorts } from '../support/ports.ts';

const INSTALL_TIMEOUT_MS = 300_000;
const scratch = mkdtempSync(join(tmpdir(), 'paxos-stm-package-'));
const source = join(scratch, 'source');
const tool = (name) => join(ROOT, 'node_modules', '.bin', name);

async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** Blocks marked plainly `ts` are whole programs; the others say `ts fragment`. */
const snippets = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((page) => `docs/${page}`)]
  .filter((page) => page.endsWith('.md'))
  .flatMap((page) =>
    [...readFileSync(join(ROOT, page), 'utf8').matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code], index) => ({
      file: `${page.replace(/\W/g, '-')}-${index + 1}.ts`,
      code,
    })),
  );

async function install(project, specifier) {
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  await run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', specifier);
  for (const { file, code } of snippets) writeFileSync(join(project, file), code);
}

const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
const projects = { 'npm pack': join(scratch, 'from-pack'), 'a git URL': join(scratch, 'from-git') };

// Works on a copy of the tree, because packing builds, and other tests are using this tree's build.
beforeAll(async () => {
  const files = (
    await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')
  ).split('\0');
  for (const file of files)
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(source, file));
  await run(source, 'git', 'init', '--quiet');
  await run(source, 'git', 'add', '.');
  await run(
    source,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '-qm',
    'Copy',
  );
  symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'));
  await run(source, 'npm', 'pack', '--pack-destination', scratch);
  await install(projects['npm pack'], tarball);
  await install(projects['a git URL'], `git+${pathToFileURL(source)}`);
}, INSTALL_TIMEOUT_MS);

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const runSnippet = (project, file) => run(project, process.execPath, '--import', 'tsx', file);

test('publint has nothing to say', async () => {
  expect(await run(ROOT, tool('publint'), tarball, '--strict')).toContain('All good');
});

describe.each(Object.entries(projects))('installed from %s', (_, project) => {
  const bin = join(project, 'node_modules', '.bin', 'paxos-stm');

  test("the README's example runs, and finds its data again", async () => {
    const outputs = [
      await runSnippet(project, 'README-md-1.ts'),
      await runSnippet(project, 'README-md-1.ts'),
    ];
    expect(outputs.map((output) => output.match(/\b\d\d\b/g))).toEqual([
      ['70', '30'],
      ['40', '60'],
    ]);
  });

  test('the command line runs', async () => {
    expect((await run(project, bin, '--version')).trim()).toBe(manifest.version);
    writeFileSync(
      join(project, 'paxos.properties'),
      'process.0 = 127.0.0.1:2021:3001\nCrashModel = ViewSS\n',
    );
    expect(await run(project, bin, 'config')).toContain('"RamHomogeneous"');
  });

  test('the visualizer serves its page and its script', async () => {
    const [port] = await freePorts(1);
    const server = spawn(bin, ['visualize', '--port', String(port)], { cwd: project, stdio: 'ignore' });
    onTestFinished(() => server.kill() && once(server, 'exit'));
    const get = async (path) => (await fetch(new URL(path, `http://127.0.0.1:${port}`))).text();
    await expect.poll(() => get('/'), { timeout: 60_000 }).toContain('<script');
    const [, script] = (await get('/')).match(/<script[^>]* src="([^"]+)"/);
    expect(await get(script)).toContain('proposer');
  });

  test('the types of every entry point resolve, and fit every program in the docs', async () => {
    const entries = Object.keys(manifest.exports).filter((entry) => !entry.endsWith('.json'));
    const imports = entries.map(
      (entry, index) => `export * as entry${index} from 'paxos-stm${entry.slice(1)}';`,
    );
    const misuse =
      "// @ts-expect-error\n(await import('paxos-stm/node')).createReplica().atomic(async () => {});";
    writeFileSync(join(project, 'entries.ts'), [...imports, misuse].join('\n'));
    const compilerOptions = {
      strict: true,
      noEmit: true,
      target: 'ES2022',
      module: 'NodeNext',
      types: ['node'],
    };
    writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    expect(await run(project, tool('tsc'))).toBe('');
  });
});

test.each(snippets.slice(1).map(({ file }) => file))('the program %s runs to its end', async (file) => {
  await expect(runSnippet(projects['npm pack'], file)).resolves.toEqual(expect.any(String));
});
