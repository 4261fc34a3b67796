import { destination, pino } from 'pino';
import type { Logger } from '../../../actors/ports.ts';
import { tell } from './terminal.ts';

const STDERR = 2;

/** Logs to standard error: JSON lines for programs, and plain ones at a terminal. */
export function createLogger(level: string): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  const stream = process.stderr.isTTY ? { write: showLine } : destination({ dest: STDERR, sync: true });
  return pino({ level, formatters, timestamp: pino.stdTimeFunctions.isoTime }, stream);
}

function showLine(line: string): void {
  const { time, level, msg, pid: _pid, hostname: _hostname, ...details } = JSON.parse(line);
  const facts = Object.entries(details)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}=${JSON.stringify(name === 'err' ? Object(value).code : value)}`);
  tell([new Date(time).toTimeString().slice(0, 8), level.padEnd(5), msg, ...facts].join(' '));
}
