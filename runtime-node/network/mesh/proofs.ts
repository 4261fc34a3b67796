// How the two ends of a connection to the replica port prove that they know the secret, without sending it.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import * as v from 'valibot';
import type { ReplicaId } from '../../../machines/vocabulary.ts';

export const hex256 = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));

export const newNonce = (): string => randomBytes(32).toString('hex');

/** A refusal that ends the dialler's process has a proof of its own, so that a stranger cannot send it. */
export type Statement = 'dialler' | 'listener' | 'duplicate' | 'replaced';

/** What makes one handshake unlike any other. */
export interface Transcript {
  from: ReplicaId | null;
  to: ReplicaId | null;
  nonce: string;
  challenge: string;
}

export interface SecretOptions {
  secret?: string | undefined;
  previousSecret?: string | undefined;
}

/** The previous secret comes first, because a peer of release 1 looks at the first proof only. */
export const secretsOf = ({ secret = '', previousSecret }: SecretOptions): string[] =>
  previousSecret === undefined ? [secret] : [previousSecret, secret];

/** Covers the statement, both ids and both nonces, so that a proof cannot be replayed or reflected. */
export function proofOf(statement: Statement, secret: string, transcript: Transcript): string {
  const { from, to, nonce, challenge } = transcript;
  return createHmac('sha256', secret)
    .update(JSON.stringify(['paxos-stm', statement, from, to, nonce, challenge]))
    .digest('hex');
}

/** The one of `secrets` with which any of `proofs` was made. */
export function secretBehind(
  proofs: readonly (string | undefined)[],
  statement: Statement,
  secrets: readonly string[],
  transcript: Transcript,
): string | undefined {
  return secrets.find((secret) => {
    const expected = Buffer.from(proofOf(statement, secret, transcript));
    return proofs.some((proof) => proof !== undefined && timingSafeEqual(Buffer.from(proof), expected));
  });
}
