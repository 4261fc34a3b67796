import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { CheckedBackup } from '../../../actors/replica/log/backup.ts';
import { type AddressFlags, addAddressOptions, configOption, replicaNumber } from '../arguments.ts';
import { print } from '../output/terminal.ts';

interface Flags extends AddressFlags {
  replica?: number[];
  force?: boolean;
  check?: boolean;
}

export function register(program: Command): void {
  const addReplica = (text: string, earlier: number[] = []): number[] => [...earlier, replicaNumber(text)];
  addAddressOptions(program.command('restore'))
    .description('prepare a new cluster from a backup, or from a surviving data folder')
    .argument('<source>', "a backup file, or a stopped replica's data folder")
    .addOption(configOption())
    .option('--replica <number>', 'a replica on this machine; by default all those on loopback', addReplica)
    .option('--force', 'move existing data folders aside')
    .option('--check', 'only check the source, and write nothing')
    .action(restore);
}

async function restore(source: string, flags: Flags): Promise<void> {
  if (flags.check) {
    const { slot, stateHash } = await read(resolve(source));
    return print(`This would restore the state at slot ${slot}, with the hash ${stateHash}.`);
  }
  const { voterConfigOf } = await import('../voter-config.ts');
  const { checkDestinations, destinationsOf, seedDestinations } = await import('../backup/seeding.ts');
  const config = voterConfigOf(flags, flags.replica !== undefined);
  const destinations = destinationsOf(config, flags.replica);
  await checkDestinations(config, destinations, flags.force ?? false);
  const backup = await read(resolve(source));
  await seedDestinations(config, destinations, backup);

  print(`Restored the state at slot ${backup.slot}, with the hash ${backup.stateHash}, in:`);
  for (const { folder } of destinations) print(`  ${folder}`);
  if (destinations.some(({ id }) => id === undefined)) {
    return print(
      'Now start this voter, which founds a new cluster of one. Others join it with empty data folders.',
    );
  }
  if (destinations.length < config.processes.length) {
    print('Every other replica needs an empty data folder, or a restore of this same state.');
  }
  print('Now start all the replicas, and they found a new cluster from it.');
}

async function read(path: string): Promise<CheckedBackup> {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) {
    return (await import('../backup/file.ts')).readBackupFile(path);
  }
  return (await import('../backup/folder.ts')).readFolder(path);
}
