import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import * as v from 'valibot';
import {
  Hello,
  knownFormat,
  mismatchOf,
  printable,
  Refusal,
  tooOld,
  voterId,
} from '../../../actors/link/handshake.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';

// dialler: hello with a nonce -> listener: a nonce -> dialler: proof -> listener: proof.
// The dialler proves first, so that connecting to a port yields nothing to guess the secret against.

const hex256 = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));
const VoterHello = v.object({
  from: voterId,
  to: voterId,
  members: v.array(v.string()),
  nonce: hex256,
  life: v.optional(hex256),
});
type VoterHello = v.InferOutput<typeof VoterHello>;
const Challenge = v.object({ challenge: hex256, knows: knownFormat });
const Proof = v.object({ proof: hex256 });
/** The refusal of a second process with one id ends that process, so it comes with a proof of its own. */
const VoterRefusal = v.object({ ...Refusal.entries, duplicate: v.optional(hex256), knows: knownFormat });

const WRONG_SECRET: Refusal = {
  refused: 'denied',
  reason: 'the secrets differ. Give every voter the same secret',
};

export interface Identity {
  id: ReplicaId;
  members: readonly string[];
  secret: string | undefined;
}

export interface Self extends Identity {
  /** Random for each start, which tells a voter that dials again from another with the same id. */
  life: string;
  formatInForce(): Format;
}

/** A voter that has proved to know the secret. */
export interface Introduced {
  id: ReplicaId;
  knows: Format;
  /** Release 1 does not say, and nor does a listener. */
  life?: string | undefined;
}

interface DiallerOutcome {
  accepted(peer: Introduced): void;
  refused(refusal: Refusal, isDuplicate?: boolean): void;
}

interface ListenerOutcome {
  /** Calls back with the address of another live process that has the peer's id, or with nothing. */
  findRival(peer: Introduced, found: (address?: string) => void): void;
  accepted(peer: Introduced): void;
  refused(refusal: Refusal): void;
}

/** The dialler's side. */
export function introduce(wire: Wire, self: Self, peer: ReplicaId, outcome: DiallerOutcome): void {
  const hello = { from: self.id, to: peer, members: [...self.members], nonce: newNonce(), life: self.life };
  // Release 1 refuses any format but the first, and reports that as an error at its own end too.
  const format = self.formatInForce();
  wire.say({ format, knows: NEWEST_FORMAT, role: 'voter', ...hello });
  wire.expect(v.union([Challenge, VoterRefusal]), (first) => {
    const { knows } = first;
    const checkFormat = () => checkKnows({ id: peer, knows }, self);
    if ('refused' in first) return outcome.refused((format > FIRST_FORMAT && checkFormat()) || first);
    const isProof = (side: Side, proof: string | undefined): boolean =>
      proof !== undefined && isSame(proof, proofOf(side, self, hello, first.challenge));
    wire.say({ proof: proofOf('dialler', self, hello, first.challenge) });
    wire.expect(v.union([Proof, VoterRefusal]), (second) => {
      if ('refused' in second) return outcome.refused(second, isProof('duplicate', second.duplicate));
      const refusal = isProof('listener', second.proof) ? checkFormat() : WRONG_SECRET;
      if (refusal) outcome.refused(refusal);
      else outcome.accepted({ id: peer, knows });
    });
  });
}

/** The listener's side. */
export function examine(wire: Wire, self: Self, outcome: ListenerOutcome): void {
  const refuse = (refusal: Refusal, duplicate?: string): void => {
    wire.say({ ...refusal, duplicate, knows: NEWEST_FORMAT });
    outcome.refused(refusal);
  };
  wire.expect(Hello, (hello) => {
    const mismatch = mismatchOf(hello, 'voter');
    if (mismatch) return refuse(mismatch);
    if (!v.is(VoterHello, hello)) return wire.cut('the handshake was malformed');
    const challenge = newNonce();
    const proofBy = (side: Side): string => proofOf(side, self, hello, challenge);
    const peer = { id: hello.from, knows: hello.knows, life: hello.life };
    wire.say({ challenge, knows: NEWEST_FORMAT });
    wire.expect(Proof, ({ proof }) => {
      if (!isSame(proof, proofBy('dialler'))) return refuse(WRONG_SECRET);
      const refusal = fits(hello, self) ? checkKnows(peer, self) : misfit(hello, self);
      if (refusal) return refuse(refusal);
      outcome.findRival(peer, (rival) => {
        if (rival !== undefined) return refuse(idInUse(peer.id, rival), proofBy('duplicate'));
        // The format may have risen during the search.
        const late = checkKnows(peer, self);
        if (late) return refuse(late);
        wire.say({ proof: proofBy('listener') });
        outcome.accepted(peer);
      });
    });
  });
}

function checkKnows({ id, knows }: Introduced, self: Self): Refusal | undefined {
  const inForce = self.formatInForce();
  return knows < inForce ? tooOld(`replica ${id}`, knows, inForce) : undefined;
}

const idInUse = (id: ReplicaId, address: string): Refusal => ({
  refused: 'mismatch',
  reason: `another process is already running as replica ${id}, connected from ${address}. Stop one of the two, and give every voter its own id`,
});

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

type Side = 'dialler' | 'listener' | 'duplicate';

/** Covers the side, both ids and both nonces, so that a proof cannot be replayed or reflected. */
function proofOf(side: Side, self: Identity, hello: VoterHello, challenge: string): string {
  const transcript = JSON.stringify(['paxos-stm', side, hello.from, hello.to, hello.nonce, challenge]);
  return createHmac('sha256', self.secret ?? '')
    .update(transcript)
    .digest('hex');
}

export const newNonce = (): string => randomBytes(32).toString('hex');
const isSame = (a: string, b: string): boolean => timingSafeEqual(Buffer.from(a), Buffer.from(b));
