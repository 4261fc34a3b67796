import { once } from 'node:events';
import { existsSync, readdirSync, realpathSync, renameSync, rmdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import {
  ConfigurationError,
  messageOf,
  NetworkError,
  PaxosStmError,
  StorageError,
} from '../../../actors/errors.ts';
import type { CheckedBackup } from '../../../actors/replica/log/backup.ts';
import { isLoopback, memberName } from '../../address.ts';
import type { Config } from '../../config/config.ts';
import { folderOf, processOf, type ReplicaNumber } from '../../config/replica-options.ts';
import { syncFolder } from '../../store/data-folder.ts';
import { DiskStore } from '../../store/disk-store.ts';
import { print, withProgress } from '../output/terminal.ts';
import { withTemporary } from '../signals.ts';
import { whileLocked } from './folder.ts';

/** The folder of one replica that is to hold the restored state. */
interface Destination {
  id: ReplicaNumber;
  folder: string;
}

const isOccupied = ({ folder }: Destination): boolean => existsSync(folder) && readdirSync(folder).length > 0;
const nameOf = (id: ReplicaNumber): string => (id === undefined ? 'the voter' : `replica ${id}`);
const stagingOf = ({ folder }: Destination): string => `${folder}.restoring-${process.pid}`;

/** The replicas asked for, or else the voter at `Address`, or else those that can only be on this machine. */
export function destinationsOf(config: Config, asked: number[] | undefined): Destination[] {
  const local = config.processes.flatMap(({ host }, id) => (isLoopback(host) ? [id] : []));
  const ids: ReplicaNumber[] = asked ?? (config.address ? [undefined] : local);
  if (ids.length === 0) {
    throw new ConfigurationError(
      'Say which replica runs on this machine, with --replica <number> or --address.',
    );
  }
  return [...new Set(ids)].map((id) => {
    processOf(config, id);
    const folder = folderOf(config, id);
    // A link to another disk must go on leading there.
    return { id, folder: existsSync(folder) ? realpathSync(folder) : folder };
  });
}

/** Throws if a replica is running, or if data would be displaced unasked. */
export async function checkDestinations(
  config: Config,
  destinations: Destination[],
  mayDisplace: boolean,
): Promise<void> {
  for (const { id } of destinations) await checkStopped(config, id);
  const occupied = destinations.filter(isOccupied).map(({ folder }) => folder);
  if (occupied.length > 0 && !mayDisplace) {
    const message = `There is data in ${occupied.join(', ')}. Add --force to move it aside; nothing was changed.`;
    throw new PaxosStmError('WOULD_OVERWRITE', message);
  }
  for (const folder of occupied) await whileLocked(folder, async () => {});
}

/** A replica that keeps its state in memory locks no folder, but it does hold its port. */
async function checkStopped(config: Config, id: ReplicaNumber): Promise<void> {
  const address = processOf(config, id);
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(address.replicaPort, config.listenHost ?? address.host), 'listening');
    server.close();
  } catch (error) {
    if (Object(error).code !== 'EADDRINUSE') return;
    const message = `${memberName(address)} is in use, so ${nameOf(id)} seems to be running. Stop it first; nothing was changed.`;
    throw new NetworkError(message, { code: 'PORT_IN_USE' });
  }
}

/** Writes every new folder in full before it touches any old one, and deletes none of those. */
export async function seedDestinations(
  config: Config,
  destinations: Destination[],
  backup: CheckedBackup,
): Promise<void> {
  const claimOf = ({ id }: Destination) => ({
    id: id ?? 0,
    members: (id === undefined ? [processOf(config, id)] : config.processes).map(memberName),
    failureModel: config.failureModel,
  });
  await withTemporary(destinations.map(stagingOf), async () => {
    for (const destination of destinations) {
      const store = new DiskStore(stagingOf(destination));
      await store.open();
      const seeding = withProgress(`Writing ${nameOf(destination.id)}`, () =>
        backup.seed(store, claimOf(destination)),
      );
      await seeding.finally(() => store.close());
    }
    const stamp = new Date().toISOString().replace(/[-:.]/g, '');
    for (const destination of destinations)
      swapIn(destination, `${destination.folder}.before-restore-${stamp}`);
    for (const { folder } of destinations) {
      await syncFolder(dirname(folder)).catch((cause) => {
        throw new StorageError(`Cannot sync ${folder}: ${messageOf(cause)}. Check the disk.`, { cause });
      });
    }
  });
}

/** Synchronous, so that a signal cannot leave some replicas restored and others not. */
function swapIn(destination: Destination, aside: string): void {
  const { id, folder } = destination;
  try {
    if (isOccupied(destination)) {
      renameSync(folder, aside);
      print(`Moved the old data of ${nameOf(id)} to ${aside}.`);
    } else if (existsSync(folder)) {
      rmdirSync(folder);
    }
    renameSync(stagingOf(destination), folder);
  } catch (cause) {
    const message = `Cannot replace ${folder}: ${messageOf(cause)}. It must be a folder that can be renamed, not a mount point.`;
    throw new StorageError(message, { cause });
  }
}
