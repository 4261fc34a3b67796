import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { memberName, parseAddress } from '../../runtime-node/address.ts';
import { dataDirOf, roleOf } from '../../runtime-node/options.ts';
import { selfSigned } from './certificate.ts';

const voter = { id: 0, peers: ['127.0.0.1:2021:3001', 'localhost:2022', '[::1]:2023'] };
const joiner = { address: '127.0.0.1:2022', join: ['127.0.0.1:2021'] };
const client = { connect: ['http://127.0.0.1:3001'] };
const refusal = (text) =>
  expect.objectContaining({ name: 'ConfigurationError', message: expect.stringContaining(text) });

test.each([
  ['192.168.0.5:2021:3001', '192.168.0.5:2021', 3001],
  [' Node-1.Example.COM : 02021 ', 'node-1.example.com:2021', undefined],
  ['[0:0:0:0:0:0:0:1]:2021:3001', '[::1]:2021', 3001],
  ['[2001:DB8::A]:1:65535', '[2001:db8::a]:1', 65535],
])('the address "%s" names the member %s', (text, member, clientPort) => {
  const address = parseAddress(text);
  expect([memberName(address), address.clientPort]).toEqual([member, clientPort]);
});

test.each([
  ['localhost', 'host:replicaPort'],
  [':2021', 'host:replicaPort'],
  ['::1:2021', 'IPv6 host in brackets'],
  ['http://localhost:2021', 'is a URL'],
  ['localhost:0', 'from 1 to 65535'],
  ['localhost:2021:65536', '"65536"'],
  ['localhost:1e3', '"1e3"'],
  ['localhost:2021:', 'from 1 to 65535'],
  ['127.0.0.256:2021', 'host name or an IP address'],
  ['[nonsense]:2021', 'host name or an IP address'],
  ['a/b:2021', 'host name or an IP address'],
  ['0.0.0.0:2021', 'cannot be dialled'],
])('the address "%s" is refused', (text, why) => {
  expect(() => parseAddress(text)).toThrow(refusal(why));
});

test.each([
  [null, 'must be an object'],
  [{ datadir: 'x' }, 'Unknown option "datadir"'],
  [{ dataDir: '' }, 'dataDir must not be empty'],
  [{ failureModel: 'Full' }, 'FullStableStorage'],
  [{ heartbeatMs: 900 }, 'twice heartbeatMs'],
  [{ id: 1 }, 'id needs peers'],
  [{ secret: 's' }, 'secret needs peers'],
  [{ token: 't' }, 'add connect'],
  [{ peers: voter.peers }, 'from 0 to 2'],
  [{ ...voter, id: 3 }, 'from 0 to 2'],
  [{ ...voter, id: '0' }, 'id must be a whole number'],
  [{ id: 0, peers: [] }, 'list of 1 to 15'],
  [{ id: 0, peers: ['localhost:1:2', 'LOCALHOST:2'] }, 'localhost:2 is given for replicas 0 and 1'],
  [{ id: 0, peers: ['localhost:1:1'] }, 'both ports of replica 0'],
  [{ id: 0, peers: ['localhost:1', '192.168.0.5:1'] }, 'secret is required'],
  [{ id: 0, peers: ['127.0.0.1.example.com:1'] }, 'secret is required'],
  [{ ...voter, listenHost: '0.0.0.0' }, 'secret is required'],
  [{ ...voter, secret: '' }, 'secret must not be empty'],
  [{ ...voter, id: 1, authorize: () => false }, 'needs a client port'],
  [{ ...voter, origins: ['*'] }, 'web origin'],
  [{ ...voter, origins: ['https://app.example/page'] }, 'web origin'],
  [{ ...voter, tls: {} }, 'both key and cert'],
  [{ ...voter, tls: { key: 'key.pem', cert: 'cert.pem' } }, 'not its name'],
  [{ ...voter, tls: { ...selfSigned(), key: selfSigned().key } }, 'belong together'],
  [{ ...voter, tls: { ...selfSigned(), rejectUnauthorized: false } }, 'tls.rejectUnauthorized'],
  [{ ...voter, ...client }, 'cannot go with connect'],
  [{ ...joiner, bootstrap: true }, 'Give bootstrap to the first voter only'],
  [{ ...joiner, id: 0 }, 'id cannot go with address'],
  [{ ...joiner, peers: voter.peers }, 'peers cannot go with address'],
  [{ ...joiner, ...client }, 'address is for voters'],
  [{ join: joiner.join }, 'join needs address'],
  [{ ...voter, join: joiner.join }, 'join needs address'],
  [{ ...joiner, join: [] }, 'one or more addresses'],
  [{ ...joiner, join: '127.0.0.1:2021' }, 'one or more addresses'],
  [{ ...joiner, join: ['http://127.0.0.1:3001'] }, 'is a URL'],
  [{ ...joiner, join: ['127.0.0.1:2022:3002'] }, "only this replica's own address"],
  [{ ...joiner, join: ['192.168.0.5:2021'] }, 'secret is required'],
  [{ address: '192.168.0.5:2021' }, 'secret is required'],
  [{ address: 'localhost:1:1' }, 'one number for both ports'],
  [{ address: `${'a.'.repeat(128)}com:1`, secret: 's' }, 'more than 254 characters'],
  [{ ...joiner, maxClients: 1 }, 'write address as host:replicaPort:clientPort'],
  [{ ...joiner, previousSecret: 's' }, 'previousSecret needs secret'],
  [{ connect: [] }, 'one or more URLs'],
  [{ connect: ['127.0.0.1:3001'] }, 'URL of a client port'],
  [{ ...client, tls: { ca: selfSigned().ca } }, 'must be an https URL'],
])('wrong options %# are refused', (options, why) => {
  expect(() => roleOf(options)).toThrow(refusal(why));
});

test.each([
  [{}, 'paxos-stm-data/0'],
  [{ ...voter, id: 2 }, 'paxos-stm-data/2'],
  [{ ...voter, failureModel: 'RamHeterogeneous' }, 'paxos-stm-data/0'],
  [{ ...voter, failureModel: 'RamHomogeneous' }, undefined],
  [{ ...voter, failureModel: 'CrashStop' }, undefined],
  [{ ...voter, failureModel: 'CrashStop', dataDir: 'here' }, 'here'],
  [joiner, 'paxos-stm-data/0'],
  [{ ...joiner, failureModel: 'CrashStop' }, undefined],
  [client, undefined],
  [{ ...client, dataDir: 'here' }, 'here'],
])('options %# keep their data in %s', (options, folder) => {
  expect(dataDirOf(options, roleOf(options))).toBe(folder && resolve(folder));
});
