import { InvalidArgumentError, Option } from 'commander';

export function numberBetween(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export const portOption = (): Option =>
  new Option('--port <port>', 'where to serve the page; by default 4400, or any free port').argParser(
    numberBetween(0, 65_535),
  );

/** Resolves at the first SIGINT or SIGTERM. Later ones are ignored, since npm passes each on as well. */
export const interruption = (): Promise<void> =>
  new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve());
  });
