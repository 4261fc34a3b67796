// Whole replicas on real sockets, in one process, while their voters, secret and certificates change.
import { setTimeout as sleep } from 'node:timers/promises';
import { createReplica } from 'paxos-stm/node';
import { expect, onTestFinished, test } from 'vitest';
import { clientUrlOf, freePeers, occupyPort } from '../support/ports.ts';
import { release1Path } from '../support/release-1.ts';
import { tempFolder } from '../support/temp-folder.ts';
import { selfSigned } from './certificate.ts';
import { until } from './harness.ts';

const nameOf = (address) => address.replace(/:\d+$/, '');
const idsIn = (stm) => stm.status().voters.map(({ id }) => id);
const increment = async (stm) => {
  const counter = await stm.shared('counter', () => ({ count: 0 }));
  return stm.atomic(() => ++counter.count);
};

function create(options) {
  const stm = createReplica(options);
  onTestFinished(() => stm.stop());
  return stm;
}

async function start(options) {
  const stm = create(options);
  await stm.start();
  return stm;
}

const machines = async (count) =>
  (await freePeers(count)).map((address) => ({ address, dataDir: tempFolder() }));

/** Founds a cluster on the first of `hosts`, and has the others join in turn. */
async function grow([first, ...others], options = {}) {
  const replicas = [await start({ ...first, ...options, bootstrap: true })];
  for (const host of others) replicas.push(await start({ ...host, ...options, join: [first.address] }));
  return replicas;
}

test('rolling restarts under load replace the secret and the authority, and give no caller an error', async () => {
  const hosts = await machines(3);
  const [old, next] = [selfSigned('old authority'), selfSigned('new authority')];
  const both = old.ca + next.ca;
  const errors = [];
  const onError = (error) => errors.push(error);
  const replicas = await grow(hosts, { secret: 'old', tls: old, onError });
  const connect = hosts.map(({ address }) => clientUrlOf(address, 'https'));
  const client = await start({ connect, tls: { ca: both }, onError });

  let commits = 0;
  /** Keeps four calls under way, as a server does until it is told to stop. */
  function load(stm) {
    let isOn = true;
    const callers = Array.from({ length: 4 }, async (_, caller) => {
      const mine = await stm.shared(`${stm.status().id}/${caller}`, () => ({ count: 0 }));
      while (isOn) {
        await stm.atomic(() => mine.count++);
        commits++;
        await sleep(caller);
      }
    });
    const ended = Promise.all(callers).catch(onError);
    return () => {
      isOn = false;
      return ended;
    };
  }
  const endLoads = [...replicas, client].map(load);

  for (const options of [
    { secret: 'new', previousSecret: 'old', tls: { ...old, ca: both } },
    { secret: 'new', tls: { ...next, ca: both } },
    { secret: 'new', tls: next },
  ]) {
    for (const [index, host] of hosts.entries()) {
      const goal = commits + 40;
      await until(() => commits > goal || errors.length);
      await Promise.all([endLoads[index](), replicas[index].stop()]);
      replicas[index] = await start({ ...host, ...options, onError });
      endLoads[index] = load(replicas[index]);
    }
  }
  await Promise.all(endLoads.map((end) => end()));
  expect(errors).toEqual([]);
  const total = ({ registry }) => [...registry.keys()].reduce((sum, key) => sum + registry.get(key).count, 0);
  expect(await client.atomic(total, { fresh: true })).toBe(commits);

  const refusals = [];
  const [late] = await machines(1);
  const join = [hosts[0].address];
  const withOldSecret = create({ ...late, join, secret: 'old', tls: next, onError: (e) => refusals.push(e) });
  withOldSecret.start().catch(() => {});
  await until(() => refusals.length);
  expect([refusals[0].code, withOldSecret.status().phase]).toEqual(['ACCESS_DENIED', 'joining']);
});

test('a voter that slept while all it knew were replaced says so, and finds the others through join', async () => {
  const hosts = await machines(5);
  const [first, second, sleeper] = await grow(hosts.slice(0, 3));
  await sleeper.stop();
  const fourth = await start({ ...hosts[3], join: [hosts[0].address] });
  await start({ ...hosts[4], join: [hosts[0].address] });
  for (const id of [0, 1]) await fourth.removeVoter(id);
  await until(() => [first, second].every((stm) => /has stopped/.test(stm.status().reason)));
  await increment(fourth);

  const lost = create(hosts[2]);
  lost.start().catch(() => {});
  await until(() => lost.status().reason?.includes('a current voter in `join`'));
  await lost.stop();
  const found = await start({ ...hosts[2], join: [hosts[0].address, hosts[4].address] });
  expect([found.status().id, idsIn(found), await increment(found)]).toEqual([2, [2, 3, 4], 2]);
});

test('a founder that was removed while down is refused, and its address can join anew', async () => {
  const peers = await freePeers(3);
  const options = peers.map((_, id) => ({ id, peers, dataDir: tempFolder() }));
  const replicas = await Promise.all(options.map(start));
  await replicas[0].stop();
  await replicas[1].removeVoter(0);

  // Nobody dials it any more, and it has the lowest id.
  await expect(start(options[0])).rejects.toMatchObject({ code: 'REMOVED' });
  await expect(start(options[0])).rejects.toMatchObject({ code: 'REMOVED' });
  const anew = await start({ address: peers[0], join: peers, dataDir: tempFolder() });
  expect([anew.status().id, await increment(anew)]).toEqual([3, 1]);

  await replicas[1].stop();
  expect(idsIn(await start(options[1]))).toEqual([1, 2, 3]);
});

test('a voter moves to another address, where id and peers find it too', async () => {
  const [peers, [moved]] = [await freePeers(3), await freePeers(1)];
  const options = peers.map((_, id) => ({ id, peers, dataDir: tempFolder() }));
  const replicas = await Promise.all(options.map(start));
  await replicas[0].stop();
  const mover = await start({ address: moved, dataDir: options[0].dataDir });
  await until(() => replicas[2].status().members[0] === nameOf(moved));
  await Promise.all([mover.stop(), replicas[1].stop()]);

  await occupyPort(Number(peers[0].split(':')[1]));
  expect(await increment(await start(options[0]))).toBe(1);
});

test('a voter of release 1 with a changed address is told the remedy, which works', async () => {
  const { createReplica: createOld } = await import(release1Path('dist/runtime-node/index.js'));
  const [peers, [moved]] = [await freePeers(3), await freePeers(1)];
  const options = peers.map((_, id) => ({ id, peers, dataDir: tempFolder() }));
  const old = options.map((own) => createOld(own));
  const stopOld = () => Promise.all(old.map((stm) => stm.stop()));
  onTestFinished(stopOld);
  await Promise.all(old.map((stm) => stm.start()));
  await increment(old[0]);
  await stopOld();

  await expect(start({ ...options[0], peers: peers.with(0, moved) })).rejects.toMatchObject({
    code: 'CLUSTER_MISMATCH',
    message: expect.stringMatching(/own `address` in place of `id` and `peers`.*Keep the data folder/),
  });
  const [mover] = await Promise.all(
    options.with(0, { address: moved, dataDir: options[0].dataDir }).map(start),
  );
  expect([mover.status().members[0], await increment(mover)]).toEqual([nameOf(moved), 2]);
});

test('a joiner whose port is in use fails before it has joined', async () => {
  const hosts = await machines(2);
  const [founder] = await grow(hosts.slice(0, 1));
  await occupyPort(Number(hosts[1].address.split(':')[1]));
  await expect(start({ ...hosts[1], join: [hosts[0].address] })).rejects.toMatchObject({
    code: 'PORT_IN_USE',
  });
  expect([idsIn(founder), await increment(founder)]).toEqual([[0], 1]);
});
