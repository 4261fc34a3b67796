import * as v from 'valibot';
import { FIRST_NON_VOTER } from '../../machines/vocabulary.ts';
import { AccessDeniedError, ClusterMismatchError, NetworkError, type PaxosStmError } from '../errors.ts';

/** The version of the handshake and the framing. Packets carry their own. */
export const LINK_FORMAT = 1;
export const MAX_TOKEN_LENGTH = 8192;
const MAX_REASON_LENGTH = 2000;

export const voterId = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(FIRST_NON_VOTER - 1));

/** Text from the other end, which may end up in a terminal. */
export const printable = (text: string): string =>
  text.slice(0, MAX_REASON_LENGTH).replace(/[\p{Cc}\p{Cf}]/gu, '?');

export const Refusal = v.object({
  /** Only `busy` is worth another try. */
  refused: v.picklist(['denied', 'mismatch', 'busy']),
  reason: v.pipe(v.string(), v.transform(printable)),
});
export type Refusal = v.InferOutput<typeof Refusal>;

/** What every version says first, on either port. */
export const Hello = v.looseObject({ format: v.number(), role: v.picklist(['voter', 'client']) });
export type Hello = v.InferOutput<typeof Hello>;

export const ClientHello = v.object({ token: v.pipe(v.string(), v.maxLength(MAX_TOKEN_LENGTH)) });
export const ClientWelcome = v.object({ voter: voterId, access: v.picklist(['read', 'write']) });
export type ClientWelcome = v.InferOutput<typeof ClientWelcome>;

/** Why the port that serves `role` cannot talk to the sender of `hello`, if it cannot. */
export function mismatchOf(hello: Hello, role: Hello['role']): Refusal | undefined {
  if (hello.role !== role) {
    const [given, wanted] = role === 'voter' ? ['replica', 'client'] : ['client', 'replica'];
    return { refused: 'mismatch', reason: `this is a ${given} port; use the voter's ${wanted} port` };
  }
  if (hello.format !== LINK_FORMAT) {
    const reason = `link format ${hello.format} is not ${LINK_FORMAT}; run one version of paxos-stm on both ends`;
    return { refused: 'mismatch', reason };
  }
  return undefined;
}

/** `what` says who refused whom, as the start of a sentence. */
export function errorOf({ refused, reason }: Refusal, what: string): PaxosStmError {
  const message = `${what}: ${reason}.`;
  if (refused === 'denied') return new AccessDeniedError(message);
  return refused === 'mismatch' ? new ClusterMismatchError(message) : new NetworkError(message);
}
