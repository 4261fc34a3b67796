import { expect } from 'vitest';
import { append, byRole, clusterWithLog } from '../../support/simulated-cluster.ts';

/** Three times the default `suspectMs`. */
export const BOUND_MS = 3000;

/** Every ordered pair of `count` roles. Role 0 is the leader. */
export const linksOf = (count) =>
  Array.from({ length: count }, (_, from) =>
    Array.from({ length: count }, (_, to) => [from, to]).filter(([, to]) => to !== from),
  ).flat();

export const subsetsOf = (items) =>
  Array.from({ length: 2 ** items.length }, (_, mask) => items.filter((_, at) => mask & (1 << at)));

/** The roles that belong to some majority whose disks work and whose links to one another are whole. */
export function healthyRoles(count, { cuts, hung }) {
  const roles = Array.from({ length: count }, (_, role) => role);
  const majorities = subsetsOf(roles.filter((role) => !hung.includes(role))).filter(
    (group) => 2 * group.length > count && !cuts.some((link) => link.every((role) => group.includes(role))),
  );
  return [...new Set(majorities.flat())];
}

const describeDamage = ({ cuts, hung }) =>
  `cut ${cuts.map((link) => link.join('>')).join(' ') || 'nothing'}, hung ${hung.join(' ') || 'nothing'}`;

/** A cluster with that damage, and its voters by role. */
export async function damagedCluster(options, { cuts, hung }) {
  const cluster = await clusterWithLog(options);
  await cluster.run(cluster.random.between(100, 1100));
  const ids = byRole(cluster);
  for (const [from, to] of cuts) cluster.network.cutOneWay(ids[from], ids[to]);
  for (const role of hung) cluster.disk(ids[role]).hold();
  return { cluster, ids };
}

/** How long the slowest of these replicas takes over one commit. They write to separate fields. */
export async function slowestCommitMs(cluster, ids) {
  const startMs = cluster.scheduler.nowMs;
  const write = (id) => cluster.stm(id).atomic((tx) => void tx.registry.set(`by ${id}`, startMs));
  await cluster.settle(Promise.all(ids.map(write)), 20_000).catch((error) => {
    if (error.code !== 'NO_PROGRESS') throw error;
  });
  return cluster.scheduler.nowMs - startMs;
}

/** How many commits a replica makes, one after another, in `durationMs`. */
export async function commitsWithin(cluster, id, durationMs) {
  let commits = 0;
  for (const untilMs = cluster.scheduler.nowMs + durationMs; cluster.scheduler.nowMs < untilMs; commits++)
    await cluster.settle(append(cluster, id, commits));
  return commits;
}

export async function expectTimelyCommits(options, damage, roles) {
  const { cluster, ids } = await damagedCluster(options, damage);
  const writers = roles.map((role) => ids[role]);
  const what = `${describeDamage(damage)}, seed ${options.seed}, writing ${roles}`;
  expect(await slowestCommitMs(cluster, writers), what).toBeLessThan(BOUND_MS);
  expect(await slowestCommitMs(cluster, writers), `${what}, again`).toBeLessThan(BOUND_MS);
}
