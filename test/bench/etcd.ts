import { execSync, spawn, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Etcd3 } from 'etcd3';
import { freePorts } from '../../runtime-node/network/free-ports.ts';
import { inTempFolder, kill } from './cluster.ts';
import { anyBelow, anyOtherBelow, measure, OPENING_BALANCE, sum, summarize } from './measure.js';

const MEMBERS = 3;
const PUTS_PER_TRANSACTION = 100;
/** `Isolation.Serializable`, a const enum that etcd3 does not export. At its default level the hot case never ends. */
const SERIALIZABLE = 1;
const STM_OPTIONS = { isolation: SERIALIZABLE, retries: Number.POSITIVE_INFINITY };

export function etcdVersion() {
  const ask = () =>
    spawnSync('etcd', ['--version'], { encoding: 'utf8' }).stdout?.match(/\d+\.\d+\.\d+/)?.[0];
  if (!ask() && process.getuid?.() === 0) {
    execSync('apt-get update && apt-get install -y etcd-server', { stdio: ['ignore', 2, 2] });
  }
  const version = ask();
  if (!version) throw new Error("etcd is not on PATH. Install Debian's etcd-server, or pass --no-etcd.");
  return version;
}

const keyOf = (index) => `account/${index}`;

function twoKeys(accounts) {
  const first = anyBelow(accounts);
  return [keyOf(first), keyOf(anyOtherBelow(accounts, first))];
}

const balancesOf = (tx, keys) => Promise.all(keys.map((key) => tx.get(key).number()));

const operations = {
  transfer(client, accounts) {
    const keys = twoKeys(accounts);
    return client.stm(STM_OPTIONS).transact(async (tx) => {
      const [payer, payee] = await balancesOf(tx, keys);
      await Promise.all([tx.put(keys[0]).value(payer - 1), tx.put(keys[1]).value(payee + 1)]);
    });
  },
  read(client, accounts) {
    const keys = twoKeys(accounts);
    return client.stm(STM_OPTIONS).transact((tx) => balancesOf(tx, keys));
  },
  put: (client, accounts) =>
    client
      .put(keyOf(anyBelow(accounts)))
      .value(OPENING_BALANCE)
      .exec(),
};

function launch(folder, clientUrls, peerUrls) {
  const initialCluster = peerUrls.map((url, id) => `member${id}=${url}`).join();
  return peerUrls.map((peerUrl, id) => {
    const flags = {
      name: `member${id}`,
      'data-dir': join(folder, String(id)),
      'listen-client-urls': clientUrls[id],
      'advertise-client-urls': clientUrls[id],
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': initialCluster,
    };
    return spawn(
      'etcd',
      Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
      { stdio: 'ignore' },
    );
  });
}

async function waitUntilHealthy(url) {
  for (let tries = 0; tries < 300; tries++) {
    if ((await fetch(`${url}/health`).catch(() => undefined))?.ok) return;
    await setTimeout(100);
  }
  throw new Error(`etcd at ${url} did not become healthy.`);
}

async function populate(client, accounts) {
  for (let start = 0; start < accounts; start += PUTS_PER_TRANSACTION) {
    const length = Math.min(PUTS_PER_TRANSACTION, accounts - start);
    const puts = Array.from({ length }, (_, offset) =>
      client.put(keyOf(start + offset)).value(OPENING_BALANCE),
    );
    await client
      .if(keyOf(start), 'Version', '==', 0)
      .then(...puts)
      .commit();
  }
}

async function followerAmong(clients) {
  const statuses = await Promise.all(clients.map((client) => client.maintenance.status()));
  return clients[statuses.findIndex(({ leader, header }) => leader !== header.member_id)];
}

/** Measures one workload on three fresh etcd members with default settings, then checks the total. */
export const runOnEtcd = (operation, accounts, { callers, ...timing }) =>
  inTempFolder(async (folder) => {
    const urls = (await freePorts(2 * MEMBERS)).map((port) => `http://127.0.0.1:${port}`);
    const clientUrls = urls.slice(0, MEMBERS);
    const members = launch(folder, clientUrls, urls.slice(MEMBERS));
    const clients = clientUrls.map((hosts) => new Etcd3({ hosts }));
    try {
      await Promise.all(clientUrls.map(waitUntilHealthy));
      await populate(clients[0], accounts);
      const used = callers === 1 ? [await followerAmong(clients)] : clients;
      const load = { callers: callers / used.length, ...timing };
      const parts = await Promise.all(
        used.map((client) => measure(() => operations[operation](client, accounts), load)),
      );
      const total = sum(Object.values(await clients[0].getAll().prefix('account/').numbers()));
      if (total !== accounts * OPENING_BALANCE) throw new Error(`etcd's total changed to ${total}.`);
      return summarize(parts, timing.durationMs);
    } finally {
      for (const client of clients) client.close();
      await Promise.all(members.map(kill));
    }
  });
