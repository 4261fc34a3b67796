import { isVoter, majorityOf } from '../../machines/vocabulary.ts';
import { nameOf, type ReplicaView } from '../model/scene.ts';

/** A follower is often a few slots behind, if only because its report is older. */
const LAG_WORTH_TELLING_SLOTS = 5000;

function troubleOf({ id, report, absence }: ReplicaView, latestSlot: number): string | undefined {
  if (absence) return `${nameOf(id)} is ${absence.word}.`;
  if (!report) return undefined;
  const { phase, reason, applied } = report.status;
  if (phase !== 'running') return `${nameOf(id)}: ${reason ?? `it is in phase ${phase}.`}`;
  const lag = latestSlot - applied;
  return lag > LAG_WORTH_TELLING_SLOTS ? `${nameOf(id)} is ${lag} slots behind.` : undefined;
}

/** What an operator wants to know first: whether the cluster commits, and what is wrong with whom. */
export function diagnose(replicas: readonly ReplicaView[]): { isWell: boolean; text: string } {
  const statuses = replicas.flatMap(({ report, absence }) => (report && !absence ? [report.status] : []));
  if (statuses.length === 0) {
    const details = new Set(replicas.flatMap(({ absence }) => absence?.detail ?? []));
    if (details.size === 0) return { isWell: true, text: 'Waiting for the first reports…' };
    return { isWell: false, text: ['No replica can be watched.', ...details].join(' ') };
  }
  const latestSlot = Math.max(...statuses.map(({ applied }) => applied));
  const troubles = replicas.flatMap((replica) => troubleOf(replica, latestSlot) ?? []);
  const [led] = statuses.filter(({ leader }) => leader !== null).sort((a, b) => b.ballot - a.ballot);
  const needed = majorityOf(replicas.filter(({ id }) => isVoter(id)).length);
  const headline =
    led && led.leader !== null
      ? `${nameOf(led.leader)} leads under ballot ${led.ballot}.`
      : `There is no leader, so commits wait. It takes ${needed} voters to elect one.`;
  const isWell = led !== undefined && troubles.length === 0;
  return { isWell, text: [headline, ...(isWell ? ['Every replica is healthy.'] : troubles)].join(' ') };
}
