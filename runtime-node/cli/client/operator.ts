// Orders to a cluster. They go to a replica port, where the command proves the secret as a voter does.
import * as v from 'valibot';
import { NetworkError, PaxosStmError } from '../../../actors/errors.ts';
import { TLS_FAILED } from '../../../actors/link/connect-failure.ts';
import { dial } from '../../../actors/link/dial.ts';
import { errorOf } from '../../../actors/link/handshake.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import { EMBEDDED } from '../../../actors/replica/storage/identity.ts';
import { NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import { memberName } from '../../address.ts';
import { nodeClock } from '../../clock.ts';
import { secretsInEnvironment } from '../../config/config.ts';
import { addressesOf, secretsIn, usesTls } from '../../config/replica-options.ts';
import { replicaUrlOf } from '../../network/mesh/dialler.ts';
import { type Introduction, introduce, type Objection } from '../../network/mesh/handshake.ts';
import type { Order } from '../../network/mesh/orders.ts';
import { secretsOf } from '../../network/mesh/proofs.ts';
import { websocketTo } from '../../network/websocket.ts';
import type { ClientFlags } from '../arguments.ts';
import { bestOf, type StatusReport, survey, unavailableBecause, VoterStatus } from './survey.ts';
import { type ClientSettings, clientSettingsOf, configFor, targetOf } from './target.ts';

const OPERATOR: Introduction = {
  from: null,
  members: [],
  since: 0,
  epoch: 0,
  clusterId: null,
  isOperator: true,
};
const Answer = v.union([
  v.object({ status: VoterStatus }),
  v.object({ code: v.string(), message: v.string() }),
]);
/** A voter that is dead or cut off must not hold up the order that removes it. */
const SEARCH_MS = 3000;

const NEEDS_SECRET: Objection = {
  refused: 'denied',
  reason: "this takes the voters' secret, in PAXOS_STM_SECRET, Secret or SecretFile. A token is not enough",
};

interface Credentials extends ClientSettings {
  secrets: string[];
  isTls: boolean;
}

/** Has a voter that can commit carry out `order`, and resolves with its status afterwards. */
export async function giveOrder(flags: ClientFlags, order: Order): Promise<VoterStatus> {
  const { addresses, credentials } = await findReplicaPorts(flags);
  const reports = await askReplicaPorts(addresses, credentials);
  const listed = bestOf(reports)?.status.members ?? [];
  const unasked = listed.filter((address) => !addresses.includes(address) && address !== EMBEDDED);
  reports.push(...(await askReplicaPorts(unasked, credentials)));
  // A voter that removes itself may stop before it has answered.
  const others = reports.filter(({ id }) => order.order !== 'removeVoter' || id !== order.id);
  const chosen = [bestOf(others), bestOf(reports)].find((report) => report?.status.phase === 'running');
  if (!chosen) throw unavailableBecause('No voter that can commit was found. Nothing was changed.', reports);
  return send(chosen.url, order, credentials).catch((error) => {
    if (!(error instanceof NetworkError)) throw error;
    const advice = 'The change may yet take effect; check with `paxos-stm members`.';
    throw new PaxosStmError(
      'UNAVAILABLE',
      `Replica ${chosen.id} (${chosen.url}): ${error.message} ${advice}`,
    );
  });
}

/** The status of the best-informed voter. It takes only read access, unless no client port is known. */
export async function bestStatus(flags: ClientFlags): Promise<VoterStatus> {
  const config = configFor(flags);
  const hasClientPorts =
    flags.connect || (config && addressesOf(config).some(({ clientPort }) => clientPort));
  const viaReplicaPorts = async (): Promise<StatusReport[]> => {
    const { addresses, credentials } = await findReplicaPorts(flags);
    return askReplicaPorts(addresses, credentials);
  };
  return statusAmong(await (hasClientPorts ? survey(targetOf(flags, config)) : viaReplicaPorts())).status;
}

function statusAmong(reports: StatusReport[]): StatusReport & { status: VoterStatus } {
  const best = bestOf(reports);
  if (best) return best;
  throw unavailableBecause('No voter of a cluster answers.', reports);
}

async function findReplicaPorts(
  flags: ClientFlags,
): Promise<{ addresses: string[]; credentials: Credentials }> {
  const config = configFor(flags);
  const secrets = secretsOf(secretsIn(config ?? secretsInEnvironment()));
  const settings = { ...clientSettingsOf(flags, config), secrets };
  if (config && !flags.connect) {
    const addresses = [...new Set(addressesOf(config).map(memberName))];
    return { addresses, credentials: { ...settings, isTls: usesTls(config) } };
  }
  const { url, status } = statusAmong(await survey(targetOf(flags, config)));
  return { addresses: status.members, credentials: { ...settings, isTls: url.startsWith('https:') } };
}

/** The `url` of each report is the address that was asked. Never rejects. */
function askReplicaPorts(addresses: string[], credentials: Credentials): Promise<StatusReport[]> {
  const timeoutMs = Math.min(credentials.timeoutMs, SEARCH_MS);
  return Promise.all(
    addresses.map((url) =>
      send(url, { order: 'status' }, { ...credentials, timeoutMs }).then(
        (status) => ({ id: status.id, url, status }),
        (error) => ({ id: null, url, error }),
      ),
    ),
  );
}

/** Rejects with the voter's own error, or with a `NetworkError` if no answer came. */
function send(address: string, order: Order, credentials: Credentials): Promise<VoterStatus> {
  const { secrets, isTls, ca, timeoutMs } = credentials;
  return new Promise((resolve, reject) => {
    const greet = (wire: Wire): void =>
      introduce(wire, {
        own: OPERATOR,
        to: null,
        secrets,
        format: NEWEST_FORMAT,
        refused(objection) {
          reject(errorOf(objection.refused === 'denied' ? NEEDS_SECRET : objection, 'Refused'));
          wire.cut(objection.reason);
        },
        accepted() {
          wire.say(order);
          wire.expect(Answer, (answer) => {
            if ('status' in answer) resolve(answer.status);
            else reject(new PaxosStmError(answer.code, answer.message));
            wire.cut('it has answered');
          });
        },
      });
    const transports = websocketTo('replica', { ca });
    dial(replicaUrlOf(address, isTls), { clock: nodeClock, timeoutMs, transports, greet }).onClose((reason) =>
      reject(
        reason.startsWith(TLS_FAILED)
          ? new NetworkError(`${reason}. Check TLSCAFile.`, { code: 'TLS_FAILED' })
          : new NetworkError(`No answer: ${reason}.`),
      ),
    );
  });
}
