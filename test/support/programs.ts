// Finds and installs the programs that tests need.
import { execFileSync } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClassicLevel } from 'classic-level';

const INSTALL_TIMEOUT_MS = 5 * 60_000;
const LOCK_POLL_MS = 250;

export interface Program {
  name: string;
  /** The environment variable that overrides the search. */
  variable: string;
  /** Looked for on PATH, best first. */
  commands: string[];
  /** Where else it may be. */
  paths: string[];
  /** Tried in turn until the program is there. */
  installers: (() => void)[];
}

/** The path that the program's variable names, else one on PATH, else one installed now. Throws if all fail. */
export async function findProgram(program: Program): Promise<string> {
  return installed(program) ?? (await oneAtATime(() => installed(program) ?? install(program)));
}

export function run(...[command, ...args]: [string, ...string[]]): void {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  execFileSync(command, args, { env, stdio: ['ignore', 'inherit', 'pipe'], timeout: INSTALL_TIMEOUT_MS });
}

export function installWithApt(name: string): void {
  const aptGet: [string, ...string[]] = process.getuid?.() === 0 ? ['apt-get'] : ['sudo', '-n', 'apt-get'];
  run(...aptGet, 'update', '-qq');
  run(...aptGet, 'install', '-y', '-qq', '--no-install-recommends', name);
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function installed({ variable, commands, paths }: Program): string | undefined {
  const { [variable]: given, PATH = '' } = process.env;
  if (given) {
    if (isProgram(given)) return given;
    throw new Error(`${variable} is ${JSON.stringify(given)}, which is not a program.`);
  }
  const folders = PATH.split(delimiter).filter(Boolean);
  const onPath = commands.flatMap((command) => folders.map((folder) => join(folder, command)));
  return [...onPath, ...paths].find(isProgram);
}

function install(program: Program): string {
  const { name, variable, installers } = program;
  console.warn(`The tests need ${name}, so it is being installed.`);
  const failures: string[] = [];
  for (const installer of installers) {
    try {
      installer();
    } catch (error) {
      failures.push(String(error));
    }
    const path = installed(program);
    if (path) return path;
  }
  throw new Error(`Install ${name}, or set ${variable} to it. What was tried:\n${failures.join('\n')}`);
}

/** An open LevelDB serves as the lock, because the system frees it even if its owner is killed. */
async function oneAtATime<T>(work: () => T): Promise<T> {
  const lock = new ClassicLevel(join(tmpdir(), `paxos-stm-install-lock-${userInfo().uid}`));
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
