import { RemovedError } from '../../../actors/errors.ts';
import { errorOf, type Refusal, tooOld } from '../../../actors/link/handshake.ts';
import type { Reporter } from '../../../actors/link/reporter.ts';
import { MAX_PACKET_BYTES } from '../../../actors/link/send-window.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import type { Roster, TransportListener } from '../../../actors/ports.ts';
import { NEWEST_FORMAT } from '../../../machines/format-versions.ts';
import { MAX_VOTERS } from '../../../machines/membership.ts';
import { FIRST_NON_VOTER, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { TlsOptions } from '../../options.ts';
import { Endpoint } from '../endpoint.ts';
import { LinkTable, type Peer } from '../link-table.ts';
import { type DialTarget, dialTargets } from './dial-targets.ts';
import { Dialler, type DialOutcome, REDIAL_MS } from './dialler.ts';
import {
  type Caller,
  examine,
  type Introduced,
  type Introduction,
  introduce,
  type Objection,
} from './handshake.ts';
import { isAnswering } from './is-answering.ts';
import {
  contest,
  dialsFirst,
  hasOtherClusterId,
  idInUse,
  type LinkedVoter,
  misfitOf,
  notNow,
  objectionTo,
} from './link-rules.ts';
import { newNonce, type SecretOptions, secretsOf } from './proofs.ts';

interface MeshOptions extends SecretOptions {
  tls?: TlsOptions | undefined;
  /** Replica ports that may lead to the cluster when the roster does not. */
  hints: readonly string[];
  /** This voter's, which it tells the others. */
  clientPort: number | null;
  silenceMs: number;
  reporter: Reporter;
  roster(): Roster;
  newNonVoterId(): ReplicaId;
  /** Hears of each voter that gets a link. */
  met(voter: Introduced): void;
  /** Takes over the wire of a command line that has proved the secret. */
  serveOperator(wire: Wire): void;
}

/**
 * The replica port: one link to every other voter, dialled by whichever of the two knows the other's address.
 * A joiner dials the voters as their guest, under a non-voter's id, until the roster gives it one of its own.
 */
export class Mesh {
  readonly links: LinkTable<LinkedVoter & Peer>;
  readonly guests: LinkTable;
  readonly #options: MeshOptions;
  readonly #life = newNonce();
  readonly #secrets: string[];
  readonly #endpoint: Endpoint;
  readonly #dialler: Dialler;
  /** The process that last answered at each dialled address, which may know itself by another. */
  readonly #lifeAt = new Map<string, string>();

  constructor(options: MeshOptions) {
    const { tls, silenceMs, reporter } = options;
    this.#options = options;
    this.#secrets = secretsOf(options);
    this.links = new LinkTable(silenceMs, reporter);
    this.guests = new LinkTable(silenceMs, reporter);
    this.#endpoint = new Endpoint({
      tls,
      reporter,
      maxLinks: 2 * MAX_VOTERS,
      // Browsers send an Origin with every websocket, and a page can do nothing to prevent it.
      allowUpgrade: ({ headers }) => !('origin' in headers || 'sec-websocket-origin' in headers),
      onRequest: (_request, response) => response.writeHead(404, { connection: 'close' }).end(),
      onWire: (wire, { socket }, trust) => this.#answer(wire, String(socket.remoteAddress), trust),
    });
    this.#dialler = new Dialler({
      tls,
      timeoutMs: silenceMs,
      targets: () => this.#targets(),
      greet: (wire, target, end) => this.#greet(wire, target, end),
      unreachable: ({ id }, url, reason) => {
        // A hint may well name a machine that is long gone, which matters only while no voter is found.
        if (id !== null || this.links.size === 0) reporter.unreachable(url, reason);
      },
    });
  }

  async open(listener: TransportListener, host: string, port: number): Promise<void> {
    this.links.listener = listener;
    this.guests.listener = listener;
    await this.#endpoint.listen(host, port);
    this.#dialler.review();
  }

  /** Brings the links in line with the roster, which until now was `previous`. */
  follow(previous: Roster): void {
    const roster = this.#options.roster();
    if (roster.own.id !== previous.own.id) {
      this.links.cutAll('this replica has become a voter');
      this.#dialler.cancelAll();
    }
    for (const peer of this.links.peers) {
      const sinceIn = ({ voters }: Roster): number => voters.find(({ id }) => id === peer.id)?.since ?? 0;
      const isReplaced = sinceIn(roster) > Math.max(peer.since, sinceIn(previous));
      const isMisleading = roster.own.id === null && hasOtherClusterId(roster, peer);
      if (isReplaced || isMisleading) this.links.linkTo(peer.id)?.wire.cut('its id belongs to another voter');
    }
    for (const [address, life] of this.#lifeAt) {
      if (!this.links.peers.some((peer) => peer.life === life)) this.#lifeAt.delete(address);
    }
    this.#dialler.review();
  }

  async close(): Promise<void> {
    this.links.close();
    this.guests.close();
    this.#dialler.cancelAll();
    await this.#endpoint.close();
  }

  get #introduction(): Introduction {
    const { own, epoch, founders, clusterId } = this.#options.roster();
    const { id: from, since, address } = own;
    const { clientPort } = this.#options;
    return { from, members: [...founders], since, epoch, clusterId, life: this.#life, address, clientPort };
  }

  get #name(): string {
    const { id } = this.#options.roster().own;
    return id === null ? 'This replica' : `Replica ${id}`;
  }

  #add(wire: Wire, voter: LinkedVoter): void {
    this.#options.met(voter);
    this.links.add(wire, { ...voter, access: 'write', limitBytes: MAX_PACKET_BYTES });
    wire.onClose(() => this.#dialler.review(REDIAL_MS));
  }

  #checkFormat({ from, knows }: Introduced): Refusal | undefined {
    const { format } = this.links;
    return knows < format
      ? tooOld(from === null ? 'the caller' : `replica ${from}`, knows, format)
      : undefined;
  }

  #answer(wire: Wire, seenAt: string, trust: () => void): void {
    examine(wire, {
      secrets: this.#secrets,
      proved: (caller) => {
        const accept = (own: Introduction): void => {
          trust();
          caller.accept(own);
        };
        this.#admit(wire, { ...caller, accept }, seenAt);
      },
      refused: (refusal) => {
        if (refusal.refused === 'busy') return;
        this.#options.reporter.error(errorOf(refusal, `${this.#name} refused a connection from ${seenAt}`));
      },
    });
  }

  #objectionToCaller({ peer, to }: Caller): Objection | undefined {
    const roster = this.#options.roster();
    if (roster.own.id === null) return notNow('it is not a voter yet');
    if (peer.life === this.#life) return notNow('it is this replica itself');
    return misfitOf(peer, to, roster) ?? this.#checkFormat(peer) ?? objectionTo(peer, roster);
  }

  #admit(wire: Wire, caller: Caller, seenAt: string): void {
    const { peer } = caller;
    const objection = peer.isOperator ? undefined : this.#objectionToCaller(caller);
    if (objection) {
      caller.refuse(objection);
    } else if (peer.from !== null && !peer.isOperator) {
      const voter = { ...peer, id: peer.from };
      this.#admitVoter(wire, caller, {
        ...voter,
        seenAt,
        isPreferred: dialsFirst(voter, this.#options.roster().own),
      });
    } else {
      caller.accept(this.#introduction);
      if (peer.isOperator) this.#options.serveOperator(wire);
      else this.#addGuest(wire, peer);
    }
  }

  #addGuest(wire: Wire, { knows }: Introduced): void {
    const id = this.#options.newNonVoterId();
    this.guests.add(wire, { id, knows, access: 'join', limitBytes: MAX_PACKET_BYTES });
  }

  #admitVoter(wire: Wire, caller: Caller, voter: LinkedVoter): void {
    const [holder, link] = [this.links.peerWithId(voter.id), this.links.linkTo(voter.id)];
    const winner = holder && contest(holder, voter, this.#options.roster());
    if (!holder || !link || winner === 'newcomer') {
      caller.accept(this.#introduction);
      this.#add(wire, voter);
    } else if (winner === 'holder') {
      caller.refuse(notNow(`it has a link to a replica ${voter.id} already`));
    } else {
      // A peer whose machine lost power dials again before its old link has timed out, so that link is asked.
      void isAnswering(link).then((isAlive) => {
        if (!isAlive) link.wire.cut('it fell silent, and its replica connected again');
        if (!wire.isOpen) return;
        if (isAlive) caller.refuse(idInUse(holder));
        else this.#admit(wire, caller, voter.seenAt);
      });
    }
  }

  #targets(): DialTarget[] {
    if (!this.links.listener) return [];
    const { roster, hints } = this.#options;
    const { peers } = this.links;
    const leadsToLink = (address: string): boolean =>
      peers.some(
        (peer) => peer.address === address || (peer.life && peer.life === this.#lifeAt.get(address)),
      );
    return dialTargets(roster(), hints, (id) => this.links.linkTo(id) !== undefined).filter(
      ({ address }) => !leadsToLink(address),
    );
  }

  #greet(wire: Wire, target: DialTarget, end: (outcome: DialOutcome) => void): void {
    const own = this.#introduction;
    const refused = (objection: Objection): void => {
      end(objection.refused === 'busy' ? 'busy' : 'refused');
      wire.cut(objection.reason);
      this.#reportRefusal(target, objection);
    };
    introduce(wire, {
      own,
      to: target.id,
      secrets: this.#secrets,
      format: own.from === null ? NEWEST_FORMAT : this.links.format,
      refused,
      accepted: (listener) => {
        const objection = this.#linkToListener(wire, listener, target.address);
        // It is the listener that would have to stop, and it learns so when it dials.
        if (objection) refused({ ...objection, stop: undefined });
        else end('linked');
      },
    });
  }

  #linkToListener(wire: Wire, listener: Introduced, seenAt: string): Objection | undefined {
    const roster = this.#options.roster();
    if (listener.from === null) return notNow('it is not a voter yet');
    const objection = this.#checkFormat(listener) ?? objectionTo(listener, roster);
    if (objection) return objection;
    const identity = { ...listener, id: listener.from };
    const voter = { ...identity, seenAt, isPreferred: dialsFirst(roster.own, identity) };
    if (voter.life) this.#lifeAt.set(seenAt, voter.life);
    const holder = this.links.peerWithId(voter.id);
    if (holder && contest(holder, voter, roster) !== 'newcomer') return notNow('there is a link already');
    this.#add(wire, voter);
    return undefined;
  }

  #reportRefusal({ id, address }: DialTarget, objection: Objection): void {
    if (objection.refused === 'busy') return;
    const what = `${this.#name} cannot join ${id === null ? 'the voter' : `replica ${id}`} at ${address}`;
    // Two that start at once may each be let in by a different voter. The lower voter's choice stands.
    const isChosenByLower = this.links.peers.some((peer) => peer.id < (id ?? FIRST_NON_VOTER));
    const { listener } = this.links;
    if (objection.stop === 'replaced') listener?.fail(new RemovedError(`${what}: ${objection.reason}.`));
    else if (objection.stop === 'duplicate' && !isChosenByLower) listener?.fail(errorOf(objection, what));
    else this.#options.reporter.error(errorOf(objection, what));
  }
}
