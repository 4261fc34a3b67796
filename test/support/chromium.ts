import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { type Browser, type BrowserContext, chromium, type LaunchOptions } from 'playwright-core';
import { findProgram, installWithApt, run } from './programs.ts';

/** The headless shell comes first, because it opens a page in half the time. */
const COMMANDS = [
  'chromium-headless-shell',
  'chromium',
  'chromium-browser',
  'google-chrome-stable',
  'google-chrome',
];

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
export function findChromium(): Promise<string> {
  return findProgram({
    name: 'Chromium',
    variable: 'CHROMIUM_PATH',
    commands: COMMANDS,
    paths: [chromium.executablePath()],
    installers: [downloadWithPlaywright, () => installWithApt('chromium-headless-shell')],
  });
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

function downloadWithPlaywright(): void {
  const folder = dirname(createRequire(import.meta.url).resolve('playwright-core/package.json'));
  run(process.execPath, join(folder, 'cli.js'), 'install', '--no-shell', 'chromium');
}
