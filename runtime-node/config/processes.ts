import { messageOf } from '../../actors/errors.ts';
import { MAX_VOTERS } from '../../machines/membership.ts';
import { hostAndPort, isLoopback, type PeerAddress, parseAddress } from '../address.ts';
import type { Entries, Entry } from './entries.ts';
import type { Findings } from './findings.ts';

type ProcessEntry = Entries['processes'][number];

export interface Process extends PeerAddress {
  /** The file and line that name it. */
  source: string;
}

/** Some descendants of JPaxos have a third port, for their own traffic. */
const THIRD_PORT = /^((?:\[[^\]]*\]|[^:]+):\s*\d+\s*:\s*\d+)\s*:\s*\d+$/;

/** Reads the `process.N` lines, in the order of their numbers. */
export function processesOf(entries: ProcessEntry[], findings: Findings): Process[] {
  const sorted = entries.toSorted((a, b) => a.id - b.id);
  checkNumbering(sorted, findings);
  const owners = new Map<string, ProcessEntry>();
  const processes = sorted.flatMap((entry) => {
    const address = addressOf(entry, findings);
    if (!address) return [];
    claimPorts(owners, entry, address, findings);
    return [{ ...address, source: findings.nameOf(entry.place) }];
  });
  const withThirdPort = sorted.find(({ value }) => THIRD_PORT.test(value));
  if (withThirdPort) findings.warn(withThirdPort.place, 'A third port has no effect here.');
  return processes;
}

function checkNumbering(sorted: ProcessEntry[], findings: Findings): void {
  for (const [index, { id, key, place }] of sorted.entries()) {
    const previous = sorted[index - 1];
    const expected = (previous?.id ?? -1) + 1;
    if (id === previous?.id) {
      findings.problem(place, `${key} is already on line ${previous.place}. Renumber or remove one of them.`);
    } else if (id !== expected) {
      const fix = 'Add it, or number the replicas from 0 without gaps';
      findings.problem(place, `There is a ${key}, but no process.${expected}. ${fix}.`);
    } else if (id === MAX_VOTERS) {
      findings.problem(place, `A cluster has at most ${MAX_VOTERS} replicas. Remove those from ${key} on.`);
    }
  }
}

/** Reads the addresses in the value of `Address` or `Join`. */
export function addressesIn(entry: Entry | undefined, texts: string[], findings: Findings): Process[] {
  return texts.flatMap((value) => {
    const address = entry && addressOf({ ...entry, value }, findings);
    return address ? [{ ...address, source: findings.nameOf(entry.place) }] : [];
  });
}

function addressOf({ key, value, place }: Entry, findings: Findings): PeerAddress | undefined {
  // Its line has been reported already.
  if (value === '') return undefined;
  try {
    return parseAddress(value.replace(THIRD_PORT, '$1'));
  } catch (error) {
    findings.problem(place, `${key}: ${messageOf(error)}`);
    return undefined;
  }
}

function claimPorts(
  owners: Map<string, ProcessEntry>,
  entry: ProcessEntry,
  { host, replicaPort, clientPort }: PeerAddress,
  findings: Findings,
): void {
  for (const port of clientPort === undefined ? [replicaPort] : [replicaPort, clientPort]) {
    const endpoint = hostAndPort(host === 'localhost' ? '127.0.0.1' : host, port);
    const owner = owners.get(endpoint);
    if (owner) {
      const user = owner === entry ? 'its replica port' : `${owner.key} on line ${owner.place}`;
      const clash = `${entry.key} uses ${hostAndPort(host, port)}, and so does ${user}`;
      findings.problem(entry.place, `${clash}. Give each port a number of its own.`);
      return;
    }
    owners.set(endpoint, entry);
  }
}

/** The first voter that other machines could reach, which makes a secret necessary. */
export const firstExposed = (processes: Process[]): Process | undefined =>
  processes.find(({ host }) => !isLoopback(host));
