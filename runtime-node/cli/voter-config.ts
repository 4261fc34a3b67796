import { ConfigurationError } from '../../actors/errors.ts';
import { type Config, loadConfig } from '../config/config.ts';
import type { Overrides } from '../config/entries.ts';
import type { AddressFlags } from './arguments.ts';

/** The configuration, with the flags laid over it. `isNumbered` says that a replica number was given. */
export function voterConfigOf(flags: AddressFlags, isNumbered: boolean): Config {
  const { address, dataDir, join, bootstrap } = flags;
  const overrides: Overrides = [];
  if (address !== undefined) overrides.push({ key: 'Address', flag: '--address', value: address });
  if (dataDir !== undefined) overrides.push({ key: 'DataDir', flag: '--data-dir', value: dataDir });
  if (join) overrides.push({ key: 'Join', flag: '--join', value: join.join() });
  for (const { flag, value } of overrides) {
    if (value.trim() === '') throw new ConfigurationError(`${flag} has no value.`);
    if (isNumbered) {
      throw new ConfigurationError(
        `${flag} cannot go with a replica number. Leave the number out, and give --address, and --data-dir for a folder that exists.`,
      );
    }
  }
  const config = loadConfig(flags.config, process.env, overrides);
  if (isNumbered && (config.address || config.dataDir || config.join.length > 0))
    config.warnings.push('Address, Join and DataDir have no effect on a voter that has a replica number.');
  // So one file, with every voter in Join, serves all hosts, the one that founds the cluster included.
  if (bootstrap) return { ...config, bootstrap, join: [] };
  return join ? { ...config, bootstrap: false } : config;
}
