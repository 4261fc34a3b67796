import { type Command, InvalidArgumentError, Option } from 'commander';

const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];
const DEFAULT_TIMEOUT_SECONDS = 10;
const MAX_TIMEOUT_SECONDS = 86_400;

export interface ConfigFlags {
  config?: string;
}

/** The flags of a command that talks to a running cluster. */
export interface ClientFlags extends ConfigFlags {
  connect?: string[];
  timeout: number;
}

/** The flags of a voter that has no replica number. */
export interface AddressFlags extends ConfigFlags {
  address?: string;
  dataDir?: string;
  join?: string[];
  bootstrap?: boolean;
}

const addToList = (text: string, earlier: string[] = []): string[] => [...earlier, ...text.split(',')];

export const logLevelOption = (): Option =>
  new Option('--log-level <level>', 'what to log on standard error; for a replica, info by default')
    .choices(LOG_LEVELS)
    .env('PAXOS_STM_LOG_LEVEL');

export const logLevelOf = (command: Command, fallback: string): string =>
  command.optsWithGlobals<{ logLevel?: string }>().logLevel ?? fallback;

export const configOption = (): Option =>
  new Option('--config <file>', "the cluster's properties file, by default paxos.properties").env(
    'PAXOS_STM_CONFIG',
  );

export const portOption = (): Option =>
  new Option('--port <port>', 'where to serve the page; by default 4400, or any free port').argParser(
    numberBetween(0, 65_535),
  );

export function addClientOptions(command: Command): Command {
  return command
    .addOption(configOption())
    .option(
      '--connect <urls>',
      'client ports to use instead of those in the file, with commas between',
      addToList,
    )
    .option(
      '--timeout <seconds>',
      'give up after this long without progress',
      seconds,
      DEFAULT_TIMEOUT_SECONDS,
    );
}

export const addAddressOptions = (command: Command): Command =>
  command
    .option('--address <host:port[:port]>', "this voter's replica port and client port, in place of a number")
    .option('--data-dir <folder>', 'with an address, its data folder; by default paxos-stm-data/0');

export const addJoinOptions = (command: Command): Command =>
  addAddressOptions(command)
    .option('--join <addresses>', 'replica ports of the cluster to join, with commas between', addToList)
    .addOption(
      new Option('--bootstrap', 'found a new cluster if the data folder is empty').conflicts('join'),
    );

export function replicaNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('A replica number is the N of a process.N line, such as 0.');
}

export function numberBetween(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function voterId(text: string): number {
  if (/^\d\d?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a voter's id, as `paxos-stm members` lists it.");
}

function seconds(text: string): number {
  const value = Number(text);
  if (value > 0 && value <= MAX_TIMEOUT_SECONDS) return value;
  throw new InvalidArgumentError(`Give a number above 0 and up to ${MAX_TIMEOUT_SECONDS}.`);
}
