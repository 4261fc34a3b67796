import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { replicaOf, type Stm } from '../../../actors/replica/api/stm.ts';
import { createReplica } from '../../create-replica.ts';
import { type ClientFlags, logLevelOf } from '../arguments.ts';
import { createLogger } from '../output/logger.ts';
import { tell, withProgress } from '../output/terminal.ts';
import { survey, unavailableBecause } from './survey.ts';
import { type Target, targetOf } from './target.ts';

const POLL_MS = 20;
/** After a timeout, asking the voters why must not double the wait. */
const DIAGNOSIS_MS = 2000;

interface ReadFlags extends ClientFlags {
  /** Takes what the furthest voter has, without the majority that would prove it to be the latest. */
  stale?: boolean;
}

/** Lends `use` a non-voting replica that holds the cluster's state. */
export async function readCluster<T>(command: Command, use: (stm: Stm) => Promise<T>): Promise<T> {
  const flags = command.opts<ReadFlags>();
  const target = targetOf(flags);
  const source = flags.stale ? await furthestVoter(target) : undefined;
  const connect = (source ? [source] : target.voters).map(({ url }) => url);
  const usesTls = target.ca !== undefined && connect.every((url) => url.startsWith('https:'));
  const stm = createReplica({
    connect,
    token: target.token,
    tls: usesTls ? { ca: target.ca } : undefined,
    logger: createLogger(logLevelOf(command, 'silent')),
  });
  try {
    const isThere = await withProgress('Fetching the state', (advance) =>
      catchUp(stm, source?.slot, target.timeoutMs, advance),
    );
    if (!isThere) throw await diagnose(target);
    return await use(stm);
  } finally {
    await stm.stop();
  }
}

async function furthestVoter(target: Target): Promise<{ url: string; slot: number }> {
  const reports = await survey(target);
  const [best] = reports
    .flatMap(({ id, url, status }) => (status?.clusterId ? [{ id, url, slot: status.applied }] : []))
    .sort((a, b) => b.slot - a.slot);
  if (!best?.slot) throw unavailableBecause('No replica that answers holds any state.', reports);
  tell(`Reading replica ${best.id}, which has got to slot ${best.slot}. Later commits may be missing.`);
  return best;
}

/** Waits for `slot`, or else for all that was committed. Resolves with false if nothing comes for too long. */
async function catchUp(
  stm: Stm,
  slot: number | undefined,
  timeoutMs: number,
  advance: (bytes: number) => void,
): Promise<boolean> {
  let deadlineMs = performance.now() + timeoutMs;
  replicaOf(stm).engine.observers.add({
    step(_machine, _event, effects) {
      for (const effect of effects) {
        if (effect.type === 'loadChunk') advance(effect.bytes.length);
        if (effect.type === 'loadChunk' || effect.type === 'finishSlot')
          deadlineMs = performance.now() + timeoutMs;
      }
    },
  });
  const started = stm.start().then(() => true);
  while (!(await Promise.race([started, sleep(POLL_MS, false)]))) {
    if (slot !== undefined && stm.status().applied >= slot) break;
    if (performance.now() > deadlineMs) return false;
  }
  return true;
}

async function diagnose(target: Target): Promise<Error> {
  const reports = await survey({ ...target, timeoutMs: Math.min(target.timeoutMs, DIAGNOSIS_MS) });
  const hasSurvivor = reports.some(({ status }) => status?.applied);
  const advice = hasSurvivor ? ' Add --stale to take what the furthest replica has.' : '';
  return unavailableBecause(
    `No majority of the replicas answered in ${target.timeoutMs / 1000} s.${advice}`,
    reports,
  );
}
