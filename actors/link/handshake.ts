import * as v from 'valibot';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { FIRST_NON_VOTER } from '../../machines/vocabulary.ts';
import { AccessDeniedError, ClusterMismatchError, NetworkError, type PaxosStmError } from '../errors.ts';

export const MAX_TOKEN_LENGTH = 8192;
const MAX_REASON_LENGTH = 2000;

export const voterId = v.pipe(v.number(), v.integer(), v.minValue(0), v.maxValue(FIRST_NON_VOTER - 1));

/** The newest format that the sender knows. Release 1 does not say, and overlooks it when others do. */
export const knownFormat = v.optional(v.pipe(v.number(), v.integer()), FIRST_FORMAT);

/** Text from the other end, which may end up in a terminal. */
export const printable = (text: string): string =>
  text.slice(0, MAX_REASON_LENGTH).replace(/[\p{Cc}\p{Cf}]/gu, '?');

export const Refusal = v.object({
  /** Only `busy` is worth another try. */
  refused: v.picklist(['denied', 'mismatch', 'busy']),
  reason: v.pipe(v.string(), v.transform(printable)),
});
export type Refusal = v.InferOutput<typeof Refusal>;

/** What every version says first, on either port. A listener that does not know `format` refuses. */
export const Hello = v.looseObject({
  format: v.number(),
  knows: knownFormat,
  role: v.picklist(['voter', 'client']),
});
export type Hello = v.InferOutput<typeof Hello>;

export const ClientHello = v.object({ token: v.pipe(v.string(), v.maxLength(MAX_TOKEN_LENGTH)) });
export const ClientWelcome = v.object({
  voter: voterId,
  access: v.picklist(['read', 'write']),
  knows: knownFormat,
});
export type ClientWelcome = v.InferOutput<typeof ClientWelcome>;

/** Why the port that serves `role` cannot talk to the sender of `hello`, if it cannot. */
export function mismatchOf(hello: Hello, role: Hello['role']): Refusal | undefined {
  if (hello.role !== role) {
    const [given, wanted] = role === 'voter' ? ['replica', 'client'] : ['client', 'replica'];
    return { refused: 'mismatch', reason: `this is a ${given} port; use the voter's ${wanted} port` };
  }
  if (hello.format < FIRST_FORMAT || hello.format > NEWEST_FORMAT) {
    const reason = `the caller needs format ${hello.format}, and the voter knows formats up to ${NEWEST_FORMAT}. Upgrade paxos-stm on the voter`;
    return { refused: 'mismatch', reason };
  }
  return undefined;
}

/** `who` knows formats up to `knows`, which is less than the one in force. */
export const tooOld = (who: string, knows: Format, inForce: Format): Refusal => ({
  refused: 'mismatch',
  reason: `the cluster has moved to format ${inForce}, and ${who} knows only format ${knows}. Upgrade paxos-stm on ${who}`,
});

/** `what` says who refused whom, as the start of a sentence. */
export function errorOf({ refused, reason }: Refusal, what: string): PaxosStmError {
  const message = `${what}: ${reason}.`;
  if (refused === 'denied') return new AccessDeniedError(message);
  return refused === 'mismatch' ? new ClusterMismatchError(message) : new NetworkError(message);
}
