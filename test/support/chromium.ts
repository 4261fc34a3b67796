import { execFileSync } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClassicLevel } from 'classic-level';
import { type Browser, type BrowserContext, chromium, type LaunchOptions } from 'playwright-core';

/** The headless shell comes first, because it opens a page in half the time. */
const COMMANDS = [
  'chromium-headless-shell',
  'chromium',
  'chromium-browser',
  'google-chrome-stable',
  'google-chrome',
];
const INSTALL_TIMEOUT_MS = 5 * 60_000;
const LOCK_POLL_MS = 250;

/** Keeps Chromium from calling home, which stalls it on a machine without internet access. */
const CHROMIUM_FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The path of Chromium: CHROMIUM_PATH, else one on PATH, else one installed now. Throws if all fail. */
export async function findChromium(): Promise<string> {
  return installedChromium() ?? (await oneAtATime(() => installedChromium() ?? install()));
}

/** Starts a headless Chromium with an empty profile. The caller closes it. */
export async function launchChromium(options: LaunchOptions = {}): Promise<Browser> {
  const args = [...CHROMIUM_FLAGS, ...(options.args ?? [])];
  return chromium.launch({ executablePath: await findChromium(), ...options, args });
}

/** Starts one that keeps its storage in `folder`. Without a profile, IndexedDB lives in memory. */
export async function launchChromiumOnProfile(folder: string): Promise<BrowserContext> {
  return chromium.launchPersistentContext(folder, {
    executablePath: await findChromium(),
    args: CHROMIUM_FLAGS,
  });
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function installedChromium(): string | undefined {
  const { CHROMIUM_PATH, PATH = '' } = process.env;
  if (CHROMIUM_PATH) {
    if (isProgram(CHROMIUM_PATH)) return CHROMIUM_PATH;
    throw new Error(`CHROMIUM_PATH is ${JSON.stringify(CHROMIUM_PATH)}, which is not a program.`);
  }
  const folders = PATH.split(delimiter).filter(Boolean);
  const onPath = COMMANDS.flatMap((command) => folders.map((folder) => join(folder, command)));
  return [...onPath, chromium.executablePath()].find(isProgram);
}

function run(...[command, ...args]: [string, ...string[]]): void {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  execFileSync(command, args, { env, stdio: ['ignore', 'inherit', 'pipe'], timeout: INSTALL_TIMEOUT_MS });
}

function downloadWithPlaywright(): void {
  const folder = dirname(createRequire(import.meta.url).resolve('playwright-core/package.json'));
  run(process.execPath, join(folder, 'cli.js'), 'install', '--no-shell', 'chromium');
}

function installWithApt(): void {
  const aptGet: [string, ...string[]] = process.getuid?.() === 0 ? ['apt-get'] : ['sudo', '-n', 'apt-get'];
  run(...aptGet, 'update', '-qq');
  run(...aptGet, 'install', '-y', '-qq', '--no-install-recommends', 'chromium-headless-shell');
}

function install(): string {
  console.warn('The browser tests need Chromium, so it is being installed.');
  const failures: string[] = [];
  for (const installer of [downloadWithPlaywright, installWithApt]) {
    try {
      installer();
    } catch (error) {
      failures.push(String(error));
    }
    const path = installedChromium();
    if (path) return path;
  }
  throw new Error(`Install Chromium, or set CHROMIUM_PATH to it. What was tried:\n${failures.join('\n')}`);
}

/** An open LevelDB serves as the lock, because the system frees it even if its owner is killed. */
async function oneAtATime<T>(work: () => T): Promise<T> {
  const lock = new ClassicLevel(join(tmpdir(), `paxos-stm-chromium-lock-${userInfo().uid}`));
  for (;;) {
    try {
      await lock.open();
      break;
    } catch (error) {
      if (Object(error).cause?.code !== 'LEVEL_LOCKED') throw error;
      await sleep(LOCK_POLL_MS);
    }
  }
  try {
    return work();
  } finally {
    await lock.close();
  }
}

// Run as a program, it installs Chromium ahead of the tests, whose time limits a download could exceed.
if (process.argv[1] === import.meta.filename) void findChromium();
