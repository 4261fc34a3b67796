import { rmSync } from 'node:fs';

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM'];

/** Resolves at the first SIGINT or SIGTERM. Later ones are ignored, since npm passes each on as well. */
export const interruption = (): Promise<void> =>
  new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, () => resolve());
  });

/** Runs `work`, and then removes whatever is at `paths`, even if a signal ends the process meanwhile. */
export async function withTemporary<T>(paths: readonly string[], work: () => Promise<T>): Promise<T> {
  const cleanUp = (): void => {
    for (const path of paths) discard(path);
    for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
  };
  const onSignal = (signal: string): void => {
    cleanUp();
    // Dying of the signal, unlike exiting, tells a shell to stop the script that ran this command.
    process.kill(process.pid, signal);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  try {
    return await work();
  } finally {
    cleanUp();
  }
}

function discard(path: string): void {
  try {
    // A write that is still under way may add a file to a folder that was just emptied.
    rmSync(path, { recursive: true, force: true, maxRetries: 2 });
  } catch {
    // A leftover is not worth hiding how the command ended.
  }
}
