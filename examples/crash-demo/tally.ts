import { openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { TELLERS_PER_PROCESS } from './bank.ts';

// How many transfers each teller of a process has had acknowledged. The counts go through a file because
// a message still waiting to be sent would die with the process, and the last ones matter most.

export function createTally(file: string): void {
  writeFileSync(file, new Uint32Array(TELLERS_PER_PROCESS));
}

export function readTally(file: string): number[] {
  return [...new Uint32Array(Uint8Array.from(readFileSync(file)).buffer)];
}

/** Returns the function that sets a count. Those of one batch share a write. */
export function openTally(file: string): (tellerIndex: number, count: number) => void {
  const descriptor = openSync(file, 'r+');
  const counts = new Uint32Array(TELLERS_PER_PROCESS);
  let isSaved = true;
  const save = (): void => {
    writeSync(descriptor, counts, 0, counts.byteLength, 0);
    isSaved = true;
  };
  return (tellerIndex, count) => {
    counts[tellerIndex] = count;
    if (isSaved) process.nextTick(save);
    isSaved = false;
  };
}
