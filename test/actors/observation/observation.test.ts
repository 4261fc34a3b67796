import * as v from 'valibot';
import { expect, test } from 'vitest';
import { ReplicaWatch } from '../../../actors/observation/replica-watch.ts';
import { Report } from '../../../actors/observation/report.ts';
import { ReportFeed } from '../../../actors/observation/report-feed.ts';
import { replicaOf } from '../../../actors/replica/api/stm.ts';
import { Board } from '../../../visualizer/model/board.ts';
import { bundlers } from '../../runtime-browser/bundle.ts';
import { append, clusterWithLog, range } from '../../support/simulated-cluster.ts';

const watchOf = (cluster, id) =>
  new ReplicaWatch(cluster.stm(id), { now: () => cluster.scheduler.nowMs, quota: 3 });

test('a feed observes only while it is read, and serves all readers the same few reports', async () => {
  const cluster = await clusterWithLog();
  const { observers } = replicaOf(cluster.stm(0)).engine;
  const unwatched = observers.size;
  const feed = new ReportFeed(cluster.stm(0), cluster.replica(0).process);
  expect(observers.size).toBe(unwatched);

  const first = feed.read(0);
  expect(observers.size).toBe(unwatched + 1);
  expect(feed.read(0).reports[0]).toBe(first.reports[0]);
  expect(feed.read(first.cursor).reports).toEqual([]);
  for (const _ of range(10)) {
    await cluster.run(250);
    feed.read(0);
  }
  expect(feed.read(first.cursor + 8).reports).toHaveLength(2);
  expect(feed.read(first.cursor).reports).toHaveLength(4);
  for (const cursor of [Number.NaN, -1, 1e9]) expect(feed.read(cursor).reports).toHaveLength(1);

  await cluster.run(3100);
  expect(observers.size).toBe(unwatched);
});

test('under load a report stays small, and the counts stay exact', async () => {
  const cluster = await clusterWithLog();
  const accounts = () => new Map(range(3000).map((id) => [id, { balance: id }]));
  await cluster.settle(cluster.stm(0).shared('accounts', accounts));
  await cluster.converge();
  const before = cluster.stm(0).status();
  const watches = cluster.ids.map((id) => watchOf(cluster, id));
  for (const round of range(25)) {
    await cluster.settle(Promise.all(range(24).map((item) => append(cluster, item % 3, round))));
  }
  await cluster.converge();

  const board = new Board(1000);
  for (const [id, watch] of watches.entries()) {
    const report = v.parse(Report, JSON.parse(JSON.stringify(watch.report())));
    expect(JSON.stringify(report).length).toBeLessThan(20_000);
    expect(report.transactions).toHaveLength(6);
    expect(report.tallies).toHaveLength(64);
    expect(report.objects.objectCount).toBeGreaterThan(3000);
    expect(report.latency.totalMs / report.latency.count).toBeGreaterThan(1);
    board.add(id, report);
  }
  expect(board.picture.totals).toEqual({
    commits: 600,
    aborts: cluster.stm(0).status().aborts - before.aborts,
  });
});

test('a run goes the same way watched or not', async () => {
  const play = async (isWatched) => {
    const cluster = await clusterWithLog({ seed: 4 });
    const watches = isWatched ? cluster.ids.map((id) => watchOf(cluster, id)) : [];
    for (const round of range(10)) {
      await cluster.settle(Promise.all(cluster.ids.map((id) => append(cluster, id, `${round} ${id}`))));
      for (const watch of watches) watch.report();
    }
    return [await cluster.converge(), cluster.scheduler.steps, cluster.scheduler.nowMs];
  };
  expect(await play(true)).toEqual(await play(false));
});

test('a watch that breaks is reported, and does not stop its replica', async () => {
  const errors = [];
  const cluster = await clusterWithLog({ onError: (error) => errors.push(error.message) });
  const now = () => {
    throw new Error('no clock');
  };
  new ReplicaWatch(cluster.stm(1), { now, quota: 1 });
  await cluster.settle(append(cluster, 1, 'a'));
  await cluster.settle(append(cluster, 1, 'b'));
  expect(errors).toEqual(['no clock']);
});

test('none of this is in the bundle of an application that does not use it', async () => {
  const sources = (await bundlers.esbuild()).flatMap((script) => script.sources);
  expect(sources).toContain('actors/replica/engine/engine.ts');
  expect(sources.filter((path) => /observation|visualizer|preact/.test(path))).toEqual([]);
});
