import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { messageOf, PaxosStmError, StorageError } from '../../../actors/errors.ts';
import type { Tally } from '../../../actors/test-generation/coverage.ts';
import type { GeneratedTests } from '../../../actors/test-generation/generate.ts';
import { GENERATED_MARK } from '../../../actors/test-generation/test-file.ts';
import type { MachineName } from '../../../machines/catalogue.ts';
import { print } from '../output/terminal.ts';

/** Spelled out, so that the other commands do not wait for the machines to load. */
const MACHINES: MachineName[] = ['proposer', 'acceptor', 'learner', 'broadcaster', 'certifier', 'recovery'];

interface Flags {
  out: string;
  machine?: MachineName;
}

export function register(program: Command): void {
  program
    .command('gen-tests')
    .description("write vitest files from the protocol machines' graphs, and print their coverage")
    .requiredOption('--out <folder>', 'where to write one file per machine')
    .addOption(new Option('--machine <name>', 'only this machine').choices(MACHINES))
    .action(generate);
}

async function generate({ out, machine }: Flags): Promise<void> {
  const { generateTests } = await import('../../../actors/test-generation/generate.ts');
  const folder = resolve(out);
  const names = machine ? [machine] : MACHINES;
  const fileOf = (name: MachineName): string => join(folder, `${name}.test.ts`);
  const foreign = inFolder(folder, () => names.map(fileOf).find(isForeign));
  if (foreign) {
    const remedy = 'Move it, or choose another folder.';
    throw new PaxosStmError('WOULD_OVERWRITE', `${foreign} was not written by gen-tests. ${remedy}`);
  }
  const suites = names.map(generateTests);
  inFolder(folder, () => {
    mkdirSync(folder, { recursive: true });
    for (const suite of suites) writeFileSync(fileOf(suite.machine), suite.source);
  });
  print(coverageTable(suites));
  print(
    `Wrote ${suites.length === 1 ? 'one file' : `${suites.length} files`} to ${folder}. Run them with vitest.`,
  );
  const missing = suites.flatMap(({ coverage }) => Object.values(coverage).flatMap((tally) => tally.missing));
  if (missing.length > 0)
    throw new PaxosStmError('COVERAGE_INCOMPLETE', `No path covers:\n${missing.join('\n')}`);
}

const isForeign = (file: string): boolean =>
  existsSync(file) && !readFileSync(file, 'utf8').startsWith(GENERATED_MARK);

function inFolder<T>(folder: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new StorageError(`Cannot write to ${folder}: ${messageOf(cause)}. Choose another --out.`, {
      cause,
    });
  }
}

function coverageTable(suites: GeneratedTests[]): string {
  const share = ({ total, missing }: Tally): string => `${total - missing.length}/${total}`;
  const rows = suites.map(({ machine, paths, judgedSteps, coverage: { states, transitions, rules } }) =>
    [machine, paths.length, share(states), share(transitions), share(rules), judgedSteps].map(String),
  );
  return [['machine', 'tests', 'states', 'transitions', 'rules', 'steps judged'], ...rows]
    .map((cells) =>
      cells.map((cell, column) => (column === 0 ? cell.padEnd(11) : cell.padStart(13))).join(''),
    )
    .join('\n');
}
