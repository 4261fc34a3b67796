import type { Command } from 'commander';
import { majorityOf } from '../../../machines/vocabulary.ts';
import { addClientOptions, type ClientFlags } from '../arguments.ts';
import type { StatusReport } from '../client/survey.ts';
import { tableOf } from '../output/table.ts';
import { print, printJson } from '../output/terminal.ts';

const HEADINGS = [
  'REPLICA',
  'ADDRESS',
  'PHASE',
  'ROLE',
  'LEADER',
  'APPLIED',
  'CHECKPOINT',
  'COMMITS',
  'ABORTS',
];

export function register(program: Command): void {
  addClientOptions(program.command('status'))
    .description('show how each replica is doing')
    .option('--json', 'print JSON instead of a table')
    .action(showStatus);
}

async function showStatus(flags: ClientFlags & { json?: boolean }): Promise<void> {
  const { targetOf } = await import('../client/target.ts');
  const { survey, troublesIn, unavailable } = await import('../client/survey.ts');
  const reports = await survey(targetOf(flags));
  if (flags.json) {
    printJson(reports.map(({ id, url, status, error }) => ({ id, url, ...status, error: error?.message })));
  } else {
    const notes = [...clustersIn(reports), ...troublesIn(reports)];
    print([...tableOf([HEADINGS, ...reports.map(rowOf)]), '', ...notes].join('\n'));
  }
  const running = reports.filter(({ status }) => status?.phase === 'running').length;
  if (running < majorityOf(reports.length)) {
    throw unavailable(
      `${running} of ${reports.length} replicas report that they run, which is no majority.`,
      reports,
    );
  }
}

function rowOf({ id, url, status, error }: StatusReport): unknown[] {
  const phase = status?.phase ?? (error?.code === 'NETWORK_FAILED' ? 'unreachable' : 'refused');
  const facts = [
    status?.role,
    status?.leader,
    status?.applied,
    status?.checkpointed,
    status?.commits,
    status?.aborts,
  ];
  return [id, url, phase, ...facts];
}

function clustersIn(reports: StatusReport[]): Set<string> {
  return new Set(
    reports.flatMap(({ status }) =>
      status?.clusterId ? `Cluster ${status.clusterId}, ${status.failureModel}.` : [],
    ),
  );
}
