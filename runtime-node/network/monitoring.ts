import { Counter, Gauge, Registry } from 'prom-client';
import type { Traffic } from '../../actors/link/link.ts';
import { BUCKET_BOUNDS_MS, type Histogram, type Timings } from '../../actors/replica/status/histogram.ts';
import type { Status } from '../../actors/replica/status/status.ts';
import type { LinkTable } from './link-table.ts';
import { json, type Reply, type Route } from './routes.ts';

type LinksByPort = Record<'replica' | 'client', LinkTable>;

interface Monitored {
  status(): Status;
  timings?(): Timings;
}

const PREFIX = 'paxos_stm_';

const TRAFFIC_COUNTERS: [name: string, help: string, field: keyof Traffic][] = [
  ['sent_packets_total', 'Packets handed to links.', 'sentPackets'],
  ['sent_bytes_total', 'Bytes handed to links.', 'sentBytes'],
  ['received_packets_total', 'Packets received.', 'receivedPackets'],
  ['received_bytes_total', 'Bytes received.', 'receivedBytes'],
  ['dropped_packets_total', "Packets dropped because a link's queue was full.", 'droppedPackets'],
];

const HISTOGRAMS: [name: string, help: string, field: keyof Timings][] = [
  [
    'commit_duration_seconds',
    "Time from call to commit of this replica's transactions that write.",
    'commit',
  ],
  ['sync_duration_seconds', "Time that this replica's store took to sync a write.", 'sync'],
];

/** The routes for load balancers, operators and Prometheus. */
export function monitoringRoutes(
  { status, timings }: Monitored,
  links: LinksByPort,
): [path: string, Route][] {
  const health = (): Reply => {
    // Anyone may ask, and the reason can name hosts.
    const { phase, cause } = status();
    return json(phase === 'running' ? 200 : 503, { phase, ...(cause && { cause }) });
  };
  return [
    ['/health', { isPublic: true, reply: health }],
    ['/status', { reply: () => json(200, status()) }],
    ['/metrics', { reply: () => metrics(status(), timings?.(), links) }],
  ];
}

/** Built afresh for each scrape, so that the commit path pays nothing for it. */
async function metrics(status: Status, timings: Timings | undefined, links: LinksByPort): Promise<Reply> {
  const registry = new Registry();
  const describe = (name: string, help: string, labelNames: string[]) => ({
    name: PREFIX + name,
    help,
    labelNames,
    registers: [registry],
  });
  const gauge = (name: string, help: string, ...labels: string[]) => new Gauge(describe(name, help, labels));
  const counter = (name: string, help: string, ...labels: string[]) =>
    new Counter(describe(name, help, labels));

  gauge('phase', 'Is 1 for the phase that the replica is in.', 'phase').labels(status.phase).set(1);
  gauge('can_commit', 'Is 1 while nothing is known to hold up commits.').set(
    Number(status.phase === 'running'),
  );
  const trouble = gauge('trouble', 'Is 1 for the cause of what is wrong, if anything is.', 'cause');
  if (status.cause) trouble.labels(status.cause).set(1);
  gauge('is_leader', 'Is 1 on the leader.').set(Number(status.role === 'leader'));
  gauge('has_leader', 'Is 1 while a leader is known.').set(Number(status.leader !== null));
  gauge('voters', 'How many voters the cluster has.').set(status.voters.length);
  const up = gauge('voter_up', 'Is 1 for each voter that this one has lately heard from.', 'voter');
  const lags = gauge('voter_lag_slots', 'How far each voter that is heard from is behind.', 'voter');
  for (const { id, lag } of status.voters) {
    up.labels(String(id)).set(Number(lag !== null));
    if (lag !== null) lags.labels(String(id)).set(lag);
  }
  gauge('ballot', 'The current ballot. It grows with every election and every change of the voters.').set(
    status.ballot,
  );
  gauge('applied_slot', 'The last slot applied.').set(status.applied);
  gauge('checkpointed_slot', 'The slot of the newest stored checkpoint.').set(status.checkpointed);
  gauge('state_bytes', 'An estimate of the memory that the shared objects take.').set(status.stateBytes);
  gauge('max_state_bytes', 'The limit on that estimate, or 0 while there is none.').set(
    status.maxStateBytes ?? 0,
  );
  counter('commits_total', 'Transactions of the whole cluster that committed.').inc(status.commits);
  counter('aborts_total', 'Attempts of the whole cluster that met a conflict.').inc(status.aborts);
  gauge('resident_memory_bytes', 'Resident memory of the process.').set(process.memoryUsage.rss());

  const ports = Object.entries(links);
  const open = gauge('links', 'Open links.', 'port');
  const queued = gauge('queued_bytes', 'Bytes that wait for a slow peer.', 'port');
  for (const [port, table] of ports) {
    open.labels(port).set(table.size);
    queued.labels(port).set(table.queuedBytes);
  }
  for (const [name, help, field] of TRAFFIC_COUNTERS) {
    const total = counter(name, help, 'port');
    for (const [port, { traffic }] of ports) total.labels(port).inc(traffic[field]);
  }
  const histograms = timings
    ? HISTOGRAMS.map(([name, help, field]) => textOf(name, help, timings[field]))
    : [];
  const body = [await registry.metrics(), ...histograms].join('\n');
  return { status: 200, headers: { 'content-type': registry.contentType }, body };
}

/** The histograms of prom-client take one observation at a time, and cannot be given counts. */
function textOf(shortName: string, help: string, { counts, sumMs }: Histogram): string {
  const name = PREFIX + shortName;
  const lines = [`# HELP ${name} ${help}`, `# TYPE ${name} histogram`];
  let total = 0;
  for (const [bucket, count] of counts.entries()) {
    const boundMs = BUCKET_BOUNDS_MS[bucket];
    total += count;
    lines.push(`${name}_bucket{le="${boundMs === undefined ? '+Inf' : boundMs / 1000}"} ${total}`);
  }
  return [...lines, `${name}_sum ${sumMs / 1000}`, `${name}_count ${total}`, ''].join('\n');
}
