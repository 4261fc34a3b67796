import { SimulatedCluster } from 'paxos-stm/testing';
import { expect } from 'vitest';
import { encodePacket } from '../../actors/replica/messaging/packet.ts';
import { Flight } from '../../actors/simulation/network.ts';

/** A started cluster whose replicas all know the list `log`. */
export async function clusterWithLog(options = {}) {
  const cluster = await new SimulatedCluster(options).start();
  await cluster.settle(cluster.stm(0).shared('log', () => []));
  await cluster.converge();
  return cluster;
}

export const append = (cluster, id, item, options = undefined) =>
  cluster.stm(id).atomic((tx) => tx.registry.get('log').push(item), options);

export const logAt = (cluster, id) =>
  cluster.settle(cluster.stm(id).atomic((tx) => [...tx.registry.get('log')], { fresh: true }));

export async function appendMany(cluster, id, items) {
  for (const item of items) await cluster.settle(append(cluster, id, item));
}

export const range = (length, from = 0) => Array.from({ length }, (_, index) => from + index);

/** The leader first, then the other voters. */
export function byRole(cluster) {
  const leader = cluster.leader();
  expect(leader).toBeDefined();
  return [leader, ...cluster.voters.filter((id) => id !== leader)];
}

/** Lets a test look at a promise without waiting for it. */
export function track(promise) {
  const tracked = { state: 'pending', result: undefined, promise };
  promise.then(
    (result) => Object.assign(tracked, { state: 'resolved', result }),
    (result) => Object.assign(tracked, { state: 'rejected', result }),
  );
  return tracked;
}

export async function expectLogEverywhere(cluster, items) {
  await cluster.converge();
  for (const id of cluster.ids.filter((id) => cluster.isUp(id)))
    expect(await logAt(cluster, id)).toEqual(items);
}

export const keysOn = (cluster, id, prefix) =>
  [...cluster.disk(id).records.keys()].filter((key) => key.startsWith(prefix)).sort();

/** Sends a voter a batch that no memory has sealed. */
export function forwardBatch(cluster, from, batch, bytes, { to = 0, relayed = false } = {}) {
  const packet = encodePacket({
    cluster: cluster.stm(0).status().clusterId,
    messages: [{ type: 'forward', batch, size: bytes.length, relayed }],
    payloads: new Map([[batch, bytes]]),
  });
  cluster.network.launch(new Flight(from, to, packet, cluster.scheduler.nowMs));
}
