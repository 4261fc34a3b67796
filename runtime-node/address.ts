import { isIPv4, isIPv6 } from 'node:net';
import { ConfigurationError } from '../actors/errors.ts';
import { EMBEDDED } from '../actors/replica/storage/identity.ts';

/** Where one voter listens. */
export interface PeerAddress {
  /** In lower case. An IPv6 address is in its shortest form, without brackets. */
  host: string;
  replicaPort: number;
  clientPort?: number;
}

const MAX_HOST_LENGTH = 254;
const ADDRESS = /^(\[[^\]]*\]|[^:[\]]*):([^:]*)(?::([^:]*))?$/;
const HOST_NAME = /^[a-z0-9_][a-z0-9_-]*(\.[a-z0-9_][a-z0-9_-]*)*\.?$/;

/** Reads `host:replicaPort[:clientPort]`. Throws a `ConfigurationError` that quotes the text. */
export function parseAddress(text: string): PeerAddress {
  const wrong = (why: string) => new ConfigurationError(`The address ${JSON.stringify(text)} ${why}.`);
  const portOf = (digits: string): number => {
    const port = /^\s*\d+\s*$/.test(digits) ? Number(digits) : 0;
    if (port >= 1 && port <= 65_535) return port;
    throw wrong(`has ${JSON.stringify(digits)} where a port from 1 to 65535 belongs`);
  };

  if (text.includes('://')) throw wrong('is a URL; write it as host:replicaPort[:clientPort]');
  const [, hostText, replicaPort, clientPort] = ADDRESS.exec(text.trim()) ?? [];
  if (!hostText || replicaPort === undefined) {
    throw wrong('must have the form host:replicaPort[:clientPort], with an IPv6 host in brackets');
  }
  const host = normaliseHost(hostText.trim().toLowerCase());
  if (host === undefined) throw wrong('does not start with a host name or an IP address');
  if (host.length > MAX_HOST_LENGTH)
    throw wrong(`has a host name of more than ${MAX_HOST_LENGTH} characters`);
  if (host === '0.0.0.0' || host === '::') {
    throw wrong('cannot be dialled; give the address at which the other replicas reach this one');
  }
  const address = { host, replicaPort: portOf(replicaPort) };
  return clientPort === undefined ? address : { ...address, clientPort: portOf(clientPort) };
}

function normaliseHost(host: string): string | undefined {
  if (host.startsWith('[')) {
    const url = `http://${host}`;
    return isIPv6(host.slice(1, -1)) && URL.canParse(url) ? new URL(url).hostname.slice(1, -1) : undefined;
  }
  const isValid = /^[\d.]+$/.test(host) ? isIPv4(host) : HOST_NAME.test(host);
  return isValid ? host : undefined;
}

/** Reads the addresses of all voters, and refuses a port that is given twice. */
export function parsePeers(peers: readonly string[]): PeerAddress[] {
  const addresses = peers.map((peer) => parseAddress(peer));
  const owners = new Map<string, number>();
  for (const [id, { host, replicaPort, clientPort }] of addresses.entries()) {
    for (const port of clientPort === undefined ? [replicaPort] : [replicaPort, clientPort]) {
      const endpoint = hostAndPort(host, port);
      const owner = owners.get(endpoint);
      if (owner !== undefined) {
        const users = owner === id ? `both ports of replica ${id}` : `replicas ${owner} and ${id}`;
        throw new ConfigurationError(`The address ${endpoint} is given for ${users}. Change one of them.`);
      }
      owners.set(endpoint, id);
    }
  }
  return addresses;
}

export const hostAndPort = (host: string, port: number): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;

/** A voter's name in the member list. The client port is no part of it, so it can be changed freely. */
export const memberName = ({ host, replicaPort }: PeerAddress): string => hostAndPort(host, replicaPort);

/** `host:clientPort` of the member named `address`, or `null` if its client port is not known. */
export function clientAddressOf(voter: {
  address: string;
  clientPort?: number | null | undefined;
}): string | null {
  const { address, clientPort } = voter;
  return clientPort && address !== EMBEDDED ? address.replace(/\d+$/, String(clientPort)) : null;
}

/** Decided by the text alone, because whoever controls a name's DNS record could change the answer. */
export function isLoopback(host: string): boolean {
  const bare = host.replace(/^\[(.*)\]$/, '$1').replace(/^::ffff:/, '');
  return bare === 'localhost' || bare === '::1' || (isIPv4(bare) && bare.startsWith('127.'));
}
