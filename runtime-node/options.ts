import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import * as v from 'valibot';
import { ConfigurationError, messageOf } from '../actors/errors.ts';
import { clientOptionEntries } from '../actors/link/client-options.ts';
import type { Access } from '../actors/ports.ts';
import {
  type CommonOptions,
  checkOptions,
  commonOptionEntries,
  tuningOf,
  wholeNumber,
} from '../actors/replica/settings.ts';
import { MAX_VOTERS } from '../machines/membership.ts';
import { keepsStateInStore } from '../machines/recovery/rules.ts';
import { isLoopback, memberName, type PeerAddress, parseAddress, parsePeers } from './address.ts';

/** Keys and certificates in PEM form: the contents of the files, not their names. */
export interface TlsOptions {
  /** This voter's private key. */
  key?: string | Buffer;
  /** This voter's certificate chain, valid for the host of its address. */
  cert?: string | Buffer;
  /** The authority that signed the voters' certificates, or several one after the other. By default, those that Node trusts. */
  ca?: string | Buffer;
}

/** Decides what the holder of a token may do. A client without a token presents the empty string. */
export type Authorize = (token: string) => Access | false | Promise<Access | false>;

/** The options of `createReplica`. Without `address`, `peers` or `connect`, the replica is a cluster of one. */
export interface ReplicaOptions extends CommonOptions {
  /** Where this voter listens, as `host:replicaPort[:clientPort]`. Its id is in its folder, or comes with `join`. */
  address?: string;
  /** With `address`: replica ports of the cluster, as `host:replicaPort`. One that answers is enough. */
  join?: readonly string[];
  /** This voter's position in `peers`. */
  id?: number;
  /** All voters as `host:replicaPort[:clientPort]`, in the same order on each of them. */
  peers?: readonly string[];
  /** This replica's own folder. A voter whose failure model needs a disk defaults to `paxos-stm-data/<id>`, with 0 for no `id`. */
  dataDir?: string;
  /** Lets a majority found the cluster without waiting for the other voters. With `address`, founds a cluster of one. */
  bootstrap?: boolean;
  /** Shared by the voters. Required unless every address is loopback. */
  secret?: string;
  /** Also accepted, while `secret` is being replaced by a rolling restart. */
  previousSecret?: string;
  /** Encrypts both ports. A non-voting replica needs at most `ca`. */
  tls?: TlsOptions;
  /** The local address to listen on, where it differs from the host of this voter's address. */
  listenHost?: string;
  /** Guards the client port. Without it, only clients on loopback get in, and they may write. */
  authorize?: Authorize;
  /** The web origins whose pages may use the client port. By default, those on loopback. */
  origins?: readonly string[];
  /** How many non-voting replicas this voter serves at once. The default is 256. */
  maxClients?: number;
  /** Makes this a non-voting replica of the cluster behind these client port URLs. */
  connect?: readonly string[];
  /** What a non-voting replica presents to the voters' `authorize`. */
  token?: string;
}

/** What a set of options amounts to. */
export type Role =
  | { kind: 'embedded'; id: 0 }
  /** With `address`, `id` is `null` and `peers` are those to join. */
  | { kind: 'voter'; id: number | null; peers: PeerAddress[]; address: PeerAddress }
  | { kind: 'non-voter'; id: null; urls: readonly string[] };

export const DEFAULT_DATA_ROOT = 'paxos-stm-data';
const PORT_OPTIONS = [
  'secret',
  'previousSecret',
  'listenHost',
  'authorize',
  'origins',
  'maxClients',
] as const;
const CLIENT_PORT_OPTIONS = ['authorize', 'origins', 'maxClients'] as const;

const text = v.pipe(v.string('must be a string'), v.nonEmpty('must not be empty'));
const pem = v.optional(v.union([v.string(), v.instance(Buffer)], 'must be a string or a Buffer'));
const PEERS_RULE = `must be a list of 1 to ${MAX_VOTERS} addresses`;
const JOIN_RULE = 'must be a list of one or more addresses';
const ORIGIN_RULE = 'must be a web origin with no path, such as https://app.example.com';

export const optionEntries = {
  ...commonOptionEntries,
  ...clientOptionEntries,
  address: v.optional(text),
  join: v.optional(v.pipe(v.array(text, JOIN_RULE), v.nonEmpty(JOIN_RULE))),
  id: v.optional(wholeNumber(0, MAX_VOTERS - 1)),
  peers: v.optional(
    v.pipe(v.array(text, PEERS_RULE), v.nonEmpty(PEERS_RULE), v.maxLength(MAX_VOTERS, PEERS_RULE)),
  ),
  dataDir: v.optional(text),
  bootstrap: v.optional(v.boolean('must be true or false')),
  secret: v.optional(text),
  previousSecret: v.optional(text),
  tls: v.optional(v.strictObject({ key: pem, cert: pem, ca: pem }, 'must fit { key, cert, ca }')),
  listenHost: v.optional(text),
  authorize: v.optional(v.function('must be a function')),
  origins: v.optional(
    v.array(v.pipe(v.string(ORIGIN_RULE), v.check(isOrigin, ORIGIN_RULE)), 'must be a list of origins'),
  ),
  maxClients: v.optional(wholeNumber(1, 10_000)),
};

function isOrigin(origin: string): boolean {
  return /^[a-z][a-z\d+.-]*:\/\/[^/?#@*]+\/?$/i.test(origin) && URL.canParse(origin);
}

/** Checks the options, singly and together, without touching the disk or the network. */
export function roleOf(options: ReplicaOptions): Role {
  checkOptions(optionEntries, options);
  tuningOf(options);
  if (options.connect) return nonVoterRole(options, options.connect);
  refuse(options, ['token'], 'is for a non-voting replica; add connect, or remove it');
  if (options.address !== undefined) return roleByAddress(options, parseAddress(options.address));
  refuse(
    options,
    ['join'],
    'needs address, at which the other voters reach this one, in place of id and peers',
  );
  if (options.peers) return roleByPosition(options, parsePeers(options.peers));
  if (options.id) throw new ConfigurationError('Option id needs peers, the addresses of all voters.');
  refuse(
    options,
    [...PORT_OPTIONS, 'tls'],
    'needs peers or address, because an embedded replica opens no ports',
  );
  return { kind: 'embedded', id: 0 };
}

/** The absolute path of the replica's folder, or `undefined` if it keeps nothing on disk. */
export function dataDirOf(options: ReplicaOptions, role: Role): string | undefined {
  const { dataDir, failureModel = 'FullStableStorage' } = options;
  if (dataDir !== undefined) return resolve(dataDir);
  const isVolatile = role.kind === 'non-voter' || !keepsStateInStore(failureModel);
  // The folder must not depend on the address, which may change, and an embedded replica's must be found.
  return isVolatile ? undefined : resolve(DEFAULT_DATA_ROOT, String(role.id ?? 0));
}

function nonVoterRole(options: ReplicaOptions, urls: readonly string[]): Role {
  refuse(
    options,
    ['id', 'peers', 'address', 'join', 'bootstrap', ...PORT_OPTIONS],
    'is for voters, and cannot go with connect',
  );
  if (options.tls) {
    checkTls(options.tls);
    const plain = urls.find((url) => !/^(https|wss):$/.test(new URL(url).protocol));
    if (plain !== undefined) {
      throw new ConfigurationError(`Option tls is set, so ${JSON.stringify(plain)} must be an https URL.`);
    }
  }
  return { kind: 'non-voter', id: null, urls };
}

function roleByPosition(options: ReplicaOptions, peers: PeerAddress[]): Role {
  const { id } = options;
  const address = id === undefined ? undefined : peers[id];
  if (id === undefined || !address) {
    const rule = `this replica's position in peers, from 0 to ${peers.length - 1}`;
    throw new ConfigurationError(`Option id must be ${rule}; got ${id}.`);
  }
  checkPorts(options, address, peers, `peer ${id}`);
  return { kind: 'voter', id, peers, address };
}

function roleByAddress(options: ReplicaOptions, address: PeerAddress): Role {
  refuse(options, ['id', 'peers'], 'cannot go with address, with which a voter gets its id from the cluster');
  if (options.bootstrap && options.join) {
    throw new ConfigurationError(
      'Option bootstrap founds a new cluster, and join enters one that exists. Give bootstrap to the first voter only, and join to the others.',
    );
  }
  if (address.clientPort === address.replicaPort) {
    throw new ConfigurationError('Option address has one number for both ports. Change one of them.');
  }
  const peers = options.join?.map(parseAddress) ?? [];
  if (peers.length > 0 && peers.every((peer) => memberName(peer) === memberName(address))) {
    throw new ConfigurationError(
      "Option join has only this replica's own address. Name another voter, or found a cluster with bootstrap.",
    );
  }
  checkPorts(options, address, peers, 'address');
  return { kind: 'voter', id: null, peers, address };
}

/** `name` is what the options call `address`. */
function checkPorts(options: ReplicaOptions, address: PeerAddress, peers: PeerAddress[], name: string): void {
  const { secret, tls, listenHost = 'localhost' } = options;
  const exposed = [...[...peers, address].map(({ host }) => host), listenHost].find(
    (host) => !isLoopback(host),
  );
  if (exposed !== undefined && secret === undefined) {
    throw new ConfigurationError(
      `Option secret is required, because ${JSON.stringify(exposed)} is not a loopback address. ` +
        'Give every voter the same long random string.',
    );
  }
  if (secret === undefined) refuse(options, ['previousSecret'], 'needs secret, the one that replaces it');
  if (address.clientPort === undefined) {
    refuse(options, CLIENT_PORT_OPTIONS, `needs a client port; write ${name} as host:replicaPort:clientPort`);
  }
  if (tls) {
    if (!tls.key || !tls.cert) throw new ConfigurationError('Option tls needs both key and cert on a voter.');
    checkTls(tls);
  }
}

function checkTls(tls: TlsOptions): void {
  for (const [name, value] of Object.entries(tls)) {
    if (value !== undefined && !String(value).includes('-----BEGIN ')) {
      throw new ConfigurationError(`Option tls.${name} must be the contents of a PEM file, not its name.`);
    }
  }
  try {
    createSecureContext(tls);
  } catch (cause) {
    const message = `Option tls cannot be used; check that key and cert belong together: ${messageOf(cause)}.`;
    throw new ConfigurationError(message, { cause });
  }
}

function refuse(options: ReplicaOptions, names: readonly (keyof ReplicaOptions)[], why: string): void {
  const given = names.find((name) => options[name] !== undefined);
  if (given) throw new ConfigurationError(`Option ${given} ${why}.`);
}
