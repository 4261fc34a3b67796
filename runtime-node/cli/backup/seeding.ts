import { once } from 'node:events';
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { rename, rmdir } from 'node:fs/promises';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import {
  ConfigurationError,
  messageOf,
  NetworkError,
  PaxosStmError,
  StorageError,
} from '../../../actors/errors.ts';
import type { CheckedBackup } from '../../../actors/replica/backup.ts';
import { isLoopback, memberName } from '../../address.ts';
import type { Config } from '../../config/config.ts';
import { folderOf, processOf } from '../../config/replica-options.ts';
import { remove, syncFolder } from '../../store/data-folder.ts';
import { DiskStore } from '../../store/disk-store.ts';
import { print, withProgress } from '../terminal.ts';
import { whileLocked } from './folder.ts';

/** The folder of one replica that is to hold the restored state. */
interface Plot {
  id: number;
  folder: string;
}

const isOccupied = ({ folder }: Plot): boolean => existsSync(folder) && readdirSync(folder).length > 0;
const stagingOf = ({ folder }: Plot): string => `${folder}.restoring-${process.pid}`;

/** The replicas asked for, or else those that can only be on this machine. */
export function plotsOf(config: Config, asked: number[] | undefined): Plot[] {
  const ids = asked ?? config.processes.flatMap(({ host }, id) => (isLoopback(host) ? [id] : []));
  if (ids.length === 0) {
    throw new ConfigurationError('Say which replica runs on this machine, with --replica <number>.');
  }
  return [...new Set(ids)].map((id) => {
    processOf(config, id);
    const folder = folderOf(config, id);
    // A link to another disk must go on leading there.
    return { id, folder: existsSync(folder) ? realpathSync(folder) : folder };
  });
}

/** Throws if a replica is running, or if data would be displaced unasked. */
export async function checkPlots(config: Config, plots: Plot[], mayDisplace: boolean): Promise<void> {
  for (const { id } of plots) await checkStopped(config, id);
  const occupied = plots.filter(isOccupied).map(({ folder }) => folder);
  if (occupied.length > 0 && !mayDisplace) {
    const message = `There is data in ${occupied.join(', ')}. Add --force to move it aside; nothing was changed.`;
    throw new PaxosStmError('WOULD_OVERWRITE', message);
  }
  for (const folder of occupied) await whileLocked(folder, async () => {});
}

/** A replica that keeps its state in memory locks no folder, but it does hold its port. */
async function checkStopped(config: Config, id: number): Promise<void> {
  const address = processOf(config, id);
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(address.replicaPort, config.listenHost ?? address.host), 'listening');
    server.close();
  } catch (error) {
    if (Object(error).code !== 'EADDRINUSE') return;
    const message = `${memberName(address)} is in use, so replica ${id} seems to be running. Stop it first; nothing was changed.`;
    throw new NetworkError(message, { code: 'PORT_IN_USE' });
  }
}

/** Writes every new folder in full before it touches any old one, and deletes none of those. */
export async function seedPlots(config: Config, plots: Plot[], backup: CheckedBackup): Promise<void> {
  const claim = { members: config.processes.map(memberName), failureModel: config.failureModel };
  try {
    for (const plot of plots) {
      const store = new DiskStore(stagingOf(plot));
      await store.open();
      const seeding = withProgress(`Writing replica ${plot.id}`, () =>
        backup.seed(store, { ...claim, id: plot.id }),
      );
      await seeding.finally(() => store.close());
    }
    const stamp = new Date().toISOString().replace(/[-:.]/g, '');
    for (const plot of plots) await swapIn(plot, `${plot.folder}.before-restore-${stamp}`);
  } finally {
    for (const plot of plots) await remove(stagingOf(plot)).catch(() => {});
  }
}

async function swapIn(plot: Plot, aside: string): Promise<void> {
  const { id, folder } = plot;
  try {
    if (isOccupied(plot)) {
      await rename(folder, aside);
      print(`Moved the old data of replica ${id} to ${aside}.`);
    } else if (existsSync(folder)) {
      await rmdir(folder);
    }
    await rename(stagingOf(plot), folder);
    await syncFolder(dirname(folder));
  } catch (cause) {
    const message = `Cannot replace ${folder}: ${messageOf(cause)}. It must be a folder that can be renamed, not a mount point.`;
    throw new StorageError(message, { cause });
  }
}
