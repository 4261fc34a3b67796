// The handshake on the replica port, which voters, joiners and the command line all go through:
//   dialler: who it is, and a nonce -> listener: a nonce -> dialler: proof -> listener: proof, and who it is.
// The dialler proves first, so that connecting to a port yields nothing to guess the secret against.
import * as v from 'valibot';
import { Hello, knownFormat, mismatchOf, Refusal, tooOld, voterId } from '../../../actors/link/handshake.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import type { ReplicaId } from '../../../machines/vocabulary.ts';
import { hex256, newNonce, proofOf, secretBehind } from './proofs.ts';

const wholeNumber = v.pipe(v.number(), v.integer(), v.minValue(0));

/** Release 1 says only `from` and `members`, and as a listener nothing. The defaults are true of it. */
const Introduction = v.object({
  /** `null` for a joiner or an operator. */
  from: v.nullable(voterId),
  /** The addresses at the founding. */
  members: v.array(v.string()),
  since: v.optional(wholeNumber, 0),
  epoch: v.optional(wholeNumber, 0),
  clusterId: v.optional(v.nullable(v.string()), null),
  /** Random for each start, which tells a voter that dials again from another with the same id. */
  life: v.optional(hex256),
  address: v.optional(v.string()),
  clientPort: v.optional(v.nullable(wholeNumber)),
  /** Set by the command line, which gives one order in place of opening a link. */
  isOperator: v.optional(v.boolean()),
});
export type Introduction = v.InferOutput<typeof Introduction>;

/** One who has proved to know the secret. */
export interface Introduced extends Introduction {
  knows: Format;
}

/** `to` is `null` if the dialler does not know whom to expect at the address. */
const DiallerHello = v.object({ ...Introduction.entries, to: v.nullable(voterId), nonce: hex256 });
const Challenge = v.object({ challenge: hex256, knows: knownFormat });
const DiallerProof = v.object({ proof: hex256, otherProof: v.optional(hex256) });
const ListenerProof = v.object({ proof: hex256, listener: v.optional(Introduction) });
const ListenerRefusal = v.object({
  ...Refusal.entries,
  duplicate: v.optional(hex256),
  replaced: v.optional(hex256),
  knows: knownFormat,
});

const GROUNDS_TO_STOP = ['duplicate', 'replaced'] as const;

export interface Objection extends Refusal {
  /** Why the dialler's process should stop, if it should. */
  stop?: (typeof GROUNDS_TO_STOP)[number] | undefined;
}

const WRONG_SECRET: Refusal = {
  refused: 'denied',
  reason: 'the secrets differ. Give every voter the same secret',
};

const DIALS_BY_ITSELF: Refusal = { refused: 'busy', reason: 'it runs release 1, and dials by itself' };

export interface Dialling {
  own: Introduction;
  to: ReplicaId | null;
  secrets: readonly string[];
  /** The oldest format that the listener has to know. */
  format: Format;
  accepted(listener: Introduced): void;
  refused(objection: Objection): void;
}

/** The dialler's side. */
export function introduce(wire: Wire, { own, to, secrets, format, accepted, refused }: Dialling): void {
  const nonce = newNonce();
  // Release 1 refuses any format but the first, and reports that as an error at its own end too.
  wire.say({ format, knows: NEWEST_FORMAT, role: 'voter', ...own, to, nonce });
  wire.expect(v.union([Challenge, ListenerRefusal]), (first) => {
    const { knows } = first;
    if (knows < format) return refused(tooOld(to === null ? 'that voter' : `replica ${to}`, knows, format));
    if ('refused' in first) return refused({ refused: first.refused, reason: first.reason });
    // Release 1 would report a call from a lower id as a mistake in the configuration.
    const isFromBelow = own.from !== null && to !== null && own.from < to;
    if (knows === FIRST_FORMAT && isFromBelow) return refused(DIALS_BY_ITSELF);

    const transcript = { from: own.from, to, nonce, challenge: first.challenge };
    const [proof, otherProof] = secrets.map((secret) => proofOf('dialler', secret, transcript));
    wire.say({ proof, otherProof });
    wire.expect(v.union([ListenerProof, ListenerRefusal]), (second) => {
      if ('refused' in second) {
        const stop = GROUNDS_TO_STOP.find(
          (ground) => secretBehind([second[ground]], ground, secrets, transcript) !== undefined,
        );
        return refused({ refused: second.refused, reason: second.reason, stop });
      }
      if (secretBehind([second.proof], 'listener', secrets, transcript) === undefined)
        return refused(WRONG_SECRET);
      const listener = second.listener ?? v.parse(Introduction, { from: to, members: own.members });
      accepted({ ...listener, knows });
    });
  });
}

/** A dialler that has proved the secret, and waits for the listener's decision. */
export interface Caller {
  peer: Introduced;
  to: ReplicaId | null;
  accept(own: Introduction): void;
  refuse(objection: Objection): void;
}

export interface Listening {
  secrets: readonly string[];
  proved(caller: Caller): void;
  refused(refusal: Refusal): void;
}

/** The listener's side. */
export function examine(wire: Wire, { secrets, proved, refused }: Listening): void {
  const refuse = (refusal: Refusal, proofs: object = {}): void => {
    wire.say({ ...refusal, ...proofs, knows: NEWEST_FORMAT });
    refused(refusal);
  };
  wire.expect(Hello, (greeting) => {
    const mismatch = mismatchOf(greeting, 'voter');
    if (mismatch) return refuse(mismatch);
    const hello = v.safeParse(DiallerHello, greeting);
    if (!hello.success) return wire.cut('the handshake was malformed');
    const { to, nonce, ...peer } = hello.output;
    const transcript = { from: peer.from, to, nonce, challenge: newNonce() };
    wire.say({ challenge: transcript.challenge, knows: NEWEST_FORMAT });
    wire.expect(DiallerProof, ({ proof, otherProof }) => {
      const secret = secretBehind([proof, otherProof], 'dialler', secrets, transcript);
      if (secret === undefined) return refuse(WRONG_SECRET);
      proved({
        peer: { ...peer, knows: greeting.knows },
        to,
        accept: (listener) => wire.say({ proof: proofOf('listener', secret, transcript), listener }),
        refuse: ({ stop, ...refusal }) =>
          refuse(refusal, stop && { [stop]: proofOf(stop, secret, transcript) }),
      });
    });
  });
}
