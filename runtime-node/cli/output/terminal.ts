import { inspect } from 'node:util';
import { messageOf, PaxosStmError } from '../../../actors/errors.ts';
import { EXIT, exitCodeOf } from '../exit-codes.ts';

const TERMINAL_PROGRESS_MS = 200;
const LOGGED_PROGRESS_MS = 2000;
const CLEAR_LINE = '\r\x1b[K';
const UNSAFE_CHARACTERS = /(?!\n)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes what a terminal would obey instead of showing. JSON stays valid, and keeps its meaning. */
const inert = (text: string): string =>
  text.replace(
    UNSAFE_CHARACTERS,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** Writes a command's result to standard output. */
export function print(text: string): void {
  // Unlike process.stdout, the console takes it calmly when a reader such as `head` has had enough.
  console.log('%s', inert(text));
}

export const printJson = (value: unknown): void => print(JSON.stringify(value, undefined, 2));

/** Writes a remark to standard error. */
export function tell(text: string): void {
  console.error('%s', inert(text));
}

/** Our own errors say all that is needed; any other comes with its stack. */
export function tellError(error: unknown): void {
  const isOurs = error instanceof PaxosStmError || exitCodeOf(error) !== EXIT.failed;
  const text = isOurs ? messageOf(error) : inspect(error);
  tell(text.replace(isOurs ? /^/gm : /^/, 'error: '));
  if (/\bdataDir\b/.test(text) && isOurs)
    tell('In paxos.properties, dataDir is DataDir, or else LogPath and the replica number.');
}

export function formatBytes(bytes: number): string {
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

/** Runs `work`, and shows on standard error how far it is, unless it is over before anyone would wonder. */
export async function withProgress<T>(
  activity: string,
  work: (advance: (bytes: number) => void) => Promise<T>,
  totalBytes?: number,
): Promise<T> {
  const { isTTY } = process.stderr;
  const intervalMs = isTTY ? TERMINAL_PROGRESS_MS : LOGGED_PROGRESS_MS;
  const startMs = performance.now();
  let doneBytes = 0;
  const show = (): void => {
    const amount = doneBytes > 0 ? ` ${formatBytes(doneBytes)}` : '';
    const total = amount && totalBytes ? ` of ${formatBytes(totalBytes)}` : '';
    const seconds = Math.round((performance.now() - startMs) / 1000);
    const line = inert(`${activity}...${amount}${total} (${seconds} s)`);
    process.stderr.write(isTTY ? CLEAR_LINE + line : `${line}\n`);
  };
  const timer = setInterval(show, intervalMs);
  try {
    return await work((bytes) => {
      doneBytes += bytes;
    });
  } finally {
    clearInterval(timer);
    if (isTTY) process.stderr.write(CLEAR_LINE);
  }
}
