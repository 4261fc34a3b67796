import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import type { Backup } from '../../../actors/replica/log/backup.ts';
import { addClientOptions } from '../arguments.ts';
import { formatBytes, print } from '../output/terminal.ts';

interface Flags {
  force?: boolean;
  from?: string;
}

export function register(program: Command): void {
  const from = new Option('--from <folder>', "read a stopped replica's data folder instead of the cluster");
  addClientOptions(program.command('backup'))
    .description('save the shared state of a running cluster in a file')
    .argument('<file>', 'the file to write')
    .option('--force', 'replace the file if it exists')
    .option('--stale', 'read the furthest replica, even without a majority')
    .addOption(from.conflicts(['connect', 'stale']))
    .action(backUp);
}

async function backUp(file: string, flags: Flags, command: Command): Promise<void> {
  const { checkDestination, writeBackupFile } = await import('../backup/file.ts');
  const path = resolve(file);
  checkDestination(path, flags.force ?? false);
  const save = async ({ slot, chunks }: Backup): Promise<void> => {
    const sizeBytes = await writeBackupFile(path, chunks);
    print(`Saved the state at slot ${slot} in ${path} (${formatBytes(sizeBytes)}).`);
  };
  if (flags.from !== undefined) {
    const { backupOfFolder } = await import('../backup/folder.ts');
    return save(await backupOfFolder(resolve(flags.from)));
  }
  const { backupOfReplica } = await import('../../../actors/replica/log/backup.ts');
  const { readCluster } = await import('../client/reader.ts');
  await readCluster(command, (stm) => save(backupOfReplica(stm)));
}
