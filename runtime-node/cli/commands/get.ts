import { inspect } from 'node:util';
import type { Command } from 'commander';
import { PaxosStmError } from '../../../actors/errors.ts';
import type { Registry } from '../../../actors/index.ts';
import { addClientOptions } from '../arguments.ts';
import { jsonOf } from '../output/json.ts';
import { print } from '../output/terminal.ts';

const LABELS_SHOWN = 20;
/** Node's inspect recurses, so a long linked list has to be cut somewhere. */
const IN_FULL = { depth: 100, maxArrayLength: null, maxStringLength: null };

interface Flags {
  json?: boolean;
}

export function register(program: Command): void {
  addClientOptions(program.command('get'))
    .description('print the shared value under a label of the registry')
    .argument('<label>', 'the label')
    .option('--json', 'print JSON instead of the notation of console.log')
    .option('--stale', 'read the furthest replica, even without a majority')
    .action(get);
}

async function get(label: string, flags: Flags, command: Command): Promise<void> {
  const { copyOf } = await import('../../../actors/index.ts');
  const { replicaOf } = await import('../../../actors/replica/api/stm.ts');
  const { readCluster } = await import('../client/reader.ts');
  await readCluster(command, async (stm) => {
    // Without a majority the replica never finishes starting, which is what would open its memory.
    const { memory } = replicaOf(stm);
    memory.open();
    const [shared] = await memory.atomic(({ registry }) => {
      if (!registry.has(label)) throw notFound(label, registry);
      return [registry.get(label)];
    });
    const value = copyOf(shared);
    print(flags.json ? jsonOf(value) : inspect(value, IN_FULL));
  });
}

function notFound(label: string, registry: Registry): PaxosStmError {
  const labels = [...registry.keys()];
  const shown = labels.slice(0, LABELS_SHOWN).map((known) => JSON.stringify(known));
  const more = labels.length > shown.length ? `, and ${labels.length - shown.length} more` : '';
  const contents = labels.length === 0 ? 'It is empty.' : `It has ${shown.join(', ')}${more}.`;
  return new PaxosStmError('NOT_FOUND', `The registry has no label ${JSON.stringify(label)}. ${contents}`);
}
