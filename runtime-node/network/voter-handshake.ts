import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import * as v from 'valibot';
import { Hello, LINK_FORMAT, mismatchOf, printable, Refusal, voterId } from '../../actors/link/handshake.ts';
import type { Wire } from '../../actors/link/wire.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';

// dialler: hello with a nonce -> listener: a nonce -> dialler: proof -> listener: proof.
// The dialler proves first, so that connecting to a port yields nothing to guess the secret against.

const hex256 = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));
const VoterHello = v.object({ from: voterId, to: voterId, members: v.array(v.string()), nonce: hex256 });
type VoterHello = v.InferOutput<typeof VoterHello>;
const Challenge = v.object({ challenge: hex256 });
const Proof = v.object({ proof: hex256 });

const WRONG_SECRET: Refusal = {
  refused: 'denied',
  reason: 'the secrets differ. Give every voter the same secret',
};

export interface Identity {
  id: ReplicaId;
  members: readonly string[];
  secret: string | undefined;
}

interface Outcome {
  accepted(peer: ReplicaId): void;
  refused(refusal: Refusal): void;
}

/** The dialler's side. */
export function introduce(wire: Wire, self: Identity, peer: ReplicaId, outcome: Outcome): void {
  const hello = { from: self.id, to: peer, members: [...self.members], nonce: newNonce() };
  wire.say({ format: LINK_FORMAT, role: 'voter', ...hello });
  wire.expect(v.union([Challenge, Refusal]), (first) => {
    if ('refused' in first) return outcome.refused(first);
    wire.say({ proof: proofOf('dialler', self, hello, first.challenge) });
    wire.expect(v.union([Proof, Refusal]), (second) => {
      if ('refused' in second) outcome.refused(second);
      else if (isSame(second.proof, proofOf('listener', self, hello, first.challenge)))
        outcome.accepted(peer);
      else outcome.refused(WRONG_SECRET);
    });
  });
}

/** The listener's side. */
export function examine(wire: Wire, self: Identity, outcome: Outcome): void {
  const refuse = (refusal: Refusal): void => {
    wire.say(refusal);
    outcome.refused(refusal);
  };
  wire.expect(Hello, (hello) => {
    const mismatch = mismatchOf(hello, 'voter');
    if (mismatch) return refuse(mismatch);
    if (!v.is(VoterHello, hello)) return wire.cut('the handshake was malformed');
    const challenge = newNonce();
    wire.say({ challenge });
    wire.expect(Proof, ({ proof }) => {
      if (!isSame(proof, proofOf('dialler', self, hello, challenge))) return refuse(WRONG_SECRET);
      if (!fits(hello, self)) return refuse(misfit(hello, self));
      wire.say({ proof: proofOf('listener', self, hello, challenge) });
      outcome.accepted(hello.from);
    });
  });
}

/** Only what the link needs to vouch for the sender. The replicas compare whole member lists themselves. */
const fits = ({ from, to }: VoterHello, { id, members }: Identity): boolean =>
  to === id && from > id && from < members.length;

const misfit = ({ from, to, members }: VoterHello, self: Identity): Refusal => ({
  refused: 'mismatch',
  reason: printable(
    `replica ${from} of [${members.join(', ')}] dialled replica ${to}, and reached ` +
      `replica ${self.id} of [${self.members.join(', ')}]. Give every voter the same peers`,
  ),
});

/** Covers the side, both ids and both nonces, so that a proof cannot be replayed or reflected. */
function proofOf(side: 'dialler' | 'listener', self: Identity, hello: VoterHello, challenge: string): string {
  const transcript = JSON.stringify(['paxos-stm', side, hello.from, hello.to, hello.nonce, challenge]);
  return createHmac('sha256', self.secret ?? '')
    .update(transcript)
    .digest('hex');
}

const newNonce = (): string => randomBytes(32).toString('hex');
const isSame = (a: string, b: string): boolean => timingSafeEqual(Buffer.from(a), Buffer.from(b));
