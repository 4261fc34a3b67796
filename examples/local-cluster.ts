import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Stm } from 'paxos-stm';
import { createReplica } from 'paxos-stm/node';
import { freePorts } from '../runtime-node/network/free-ports.ts';

/**
 * Runs `story` on three started replicas, and removes them afterwards. They share this process only to
 * keep the examples short: each has its own objects, folder and port, as it would on its own machine.
 */
export async function withLocalCluster(story: (replicas: [Stm, Stm, Stm]) => Promise<void>): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), 'paxos-stm-example-'));
  const peers = (await freePorts(3)).map((port) => `127.0.0.1:${port}`);
  // Any replica may serve a request, so `fresh` keeps one that lags from refusing it wrongly.
  const replica = (id: number): Stm =>
    createReplica({ id, peers, dataDir: join(folder, String(id)), fresh: true });
  const replicas: [Stm, Stm, Stm] = [replica(0), replica(1), replica(2)];
  try {
    await Promise.all(replicas.map((stm) => stm.start()));
    await story(replicas);
  } finally {
    await Promise.all(replicas.map((stm) => stm.stop()));
    await rm(folder, { recursive: true });
  }
}
