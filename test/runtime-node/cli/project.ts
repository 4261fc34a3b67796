import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, inject, onTestFinished, vi } from 'vitest';
import { freePeers } from '../../support/ports.ts';
import { tempFolder } from '../../support/temp-folder.ts';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 10 });

const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(PAXOS_STM_|NODE_OPTIONS|NODE_PATH)/.test(name)),
);

/** A Node process that ends with the test. */
export function spawnNode(args, { cwd = ROOT, env = {} } = {}) {
  const child = spawn(process.execPath, args, { cwd, env: { ...cleanEnv, ...env } });
  const running = {
    child,
    stdout: '',
    stderr: '',
    code: undefined,
    exited: once(child, 'close').then(([code, signal]) => Object.assign(running, { code: code ?? signal })),
    kill(signal = 'SIGKILL') {
      child.kill(signal);
      return running.exited;
    },
    /** Fails with the process's last words if it ends, or takes too long, before `condition` holds. */
    until: (condition) =>
      until(
        () => condition() || (running.code !== undefined && Promise.reject(new Error('It ended.'))),
      ).catch(({ message }) => {
        throw new Error(`${message}\n${running.stdout.slice(-300)}\n${running.stderr.slice(-6000)}`);
      }),
    says: (pattern) => running.until(() => (running.stdout + running.stderr).match(pattern)),
  };
  child.stdin.on('error', () => {});
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  onTestFinished(() => running.kill());
  return running;
}

/** Lays out today's source as npm would install it, and returns a maker of projects that depend on it. */
export function installPackage() {
  let home = '';
  const installed = () => join(home, 'node_modules', 'paxos-stm');
  beforeAll(() => {
    home = mkdtempSync(join(tmpdir(), 'paxos-stm-installed-'));
    const filter = (path) => !path.endsWith('.map');
    cpSync(inject('compiled'), join(installed(), 'dist'), { recursive: true, filter });
    copyFileSync(join(ROOT, 'package.json'), join(installed(), 'package.json'));
    symlinkSync(join(ROOT, 'node_modules'), join(installed(), 'node_modules'), 'junction');
  });
  afterAll(() => rmSync(home, { recursive: true, force: true }));

  return async function createProject({ voters = 1, settings = '', files = {} } = {}) {
    const folder = tempFolder();
    symlinkSync(join(home, 'node_modules'), join(folder, 'node_modules'), 'junction');
    const bin = join(installed(), 'dist', 'runtime-node', 'cli', 'main.js');
    const project = {
      bin,
      peers: await freePeers(voters),
      env: {},
      path: (...names) => join(folder, ...names),
      write(name, contents) {
        mkdirSync(dirname(project.path(name)), { recursive: true });
        writeFileSync(project.path(name), contents);
      },
      spawn: (...args) => spawnNode([bin, ...args.map(String)], { cwd: folder, env: project.env }),
      cli: (...args) => project.spawn(...args).exited,
    };
    const defaults = {
      'package.json': '{ "type": "module" }',
      'paxos.properties': propertiesOf(project.peers, settings),
    };
    for (const [name, contents] of Object.entries({ ...defaults, ...files })) project.write(name, contents);
    return project;
  };
}

export const propertiesOf = (peers, settings = '') =>
  [...peers.map((peer, id) => `process.${id} = ${peer}`), settings].join('\n');
