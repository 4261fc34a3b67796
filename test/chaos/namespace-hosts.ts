import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../actors/errors.ts';
import { type Hosts, PAIRS, VOTERS } from './hosts.ts';

/** Frames sent to a hardware address that nobody has vanish without an error at either end. */
const NOBODY = '02:00:00:00:00:00';

/** From the range set aside for network tests. The namespaces have no route to anything else. */
const addressOf = (host: number): string => `198.18.0.${host + 1}`;
const namespaceOf = (host: number): string => `paxos-stm-${process.pid}-${host}`;

/** For commands none of whose words holds a space. No shell is involved. */
function run(command: string, cwd?: string): void {
  const [program, ...words] = command.split(' ');
  execFileSync(program, words, { cwd, stdio: 'pipe' });
}

const ipOn = (host: number, command: string): void => run(`ip -n ${namespaceOf(host)} ${command}`);

function link(low: number, high: number): void {
  ipOn(low, `link add to${high} type veth peer name to${low} netns ${namespaceOf(high)}`);
  for (const [host, peer] of [
    [low, high],
    [high, low],
  ]) {
    ipOn(host, `address add ${addressOf(host)} peer ${addressOf(peer)} dev to${peer}`);
    ipOn(host, `link set to${peer} up`);
  }
}

function certificateIn(folder: string) {
  const names = VOTERS.map((host) => `IP:${addressOf(host)}`).join();
  run(
    `openssl req -x509 -newkey rsa:2048 -nodes -days 7 -subj /CN=chaos -addext subjectAltName=${names} -keyout key.pem -out cert.pem`,
    folder,
  );
  const [key, cert] = ['key.pem', 'cert.pem'].map((file) => readFileSync(join(folder, file), 'utf8'));
  return { key, cert, ca: cert };
}

/** Each voter in a network namespace of its own, with a secret and TLS. The machine's network is untouched. */
export function namespaceHosts(folder: string): Hosts {
  const made: string[] = [];
  const remove = (): void => {
    for (const name of made.splice(0)) run(`ip netns delete ${name}`);
  };
  try {
    for (const host of VOTERS) {
      run(`ip netns add ${namespaceOf(host)}`);
      made.push(namespaceOf(host));
      ipOn(host, 'link set lo up');
    }
    for (const { low, high } of PAIRS) link(low, high);
    return {
      description: 'three network namespaces, with a secret and TLS',
      peers: VOTERS.map((host) => `${addressOf(host)}:2021:3001`),
      security: { secret: randomBytes(32).toString('hex'), tls: certificateIn(folder) },
      launcherOf: (host) => ['ip', 'netns', 'exec', namespaceOf(host)],
      detoursOf: () => ({}),
      cut: (from, to) => ipOn(from, `neighbour replace ${addressOf(to)} lladdr ${NOBODY} dev to${to}`),
      mend: (from, to) => ipOn(from, `neighbour flush dev to${to} nud all`),
      remove,
    };
  } catch (cause) {
    remove();
    throw new Error(`--namespaces needs Linux, root, iproute2 and openssl. ${messageOf(cause)}`, { cause });
  }
}
