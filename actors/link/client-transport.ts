import * as v from 'valibot';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Cancel, Clock, Transport, TransportListener } from '../ports.ts';
import { type DialOptions, dial } from './dial.ts';
import { ClientWelcome, errorOf, Refusal, tooOld } from './handshake.ts';
import { Link, Traffic } from './link.ts';
import type { Reporter } from './reporter.ts';
import { MAX_PACKET_BYTES } from './send-window.ts';
import type { Wire } from './wire.ts';

const NEXT_VOTER_DELAY_MS = 20;
const FIRST_ROUND_DELAY_MS = 100;
const MAX_ROUND_DELAY_MS = 1000;
const MAX_PATIENCE = 4;

export interface ClientTransportOptions extends Pick<DialOptions, 'transports'> {
  /** The voters' client ports. */
  urls: readonly string[];
  token?: string;
  silenceMs: number;
  clock: Clock;
  reporter: Reporter;
}

/** The transport of a non-voting replica: one link, to whichever of the voters answers. */
export class ClientTransport implements Transport {
  readonly #options: ClientTransportOptions;
  readonly #traffic = new Traffic();
  #listener: TransportListener | undefined;
  #wire: Wire | undefined;
  #joined: { voter: ReplicaId; knows: Format; link: Link } | undefined;
  #cancelRetry: Cancel | undefined;
  #urlIndex: number;
  #failures = 0;
  #format = FIRST_FORMAT;

  constructor(options: ClientTransportOptions) {
    this.#options = options;
    // A random start spreads many clients over the voters.
    this.#urlIndex = Math.floor(options.clock.random() * options.urls.length);
  }

  async open(listener: TransportListener): Promise<void> {
    this.#listener = listener;
    this.#dialNext();
  }

  send(to: ReplicaId, packet: Uint8Array): void {
    if (to === this.#joined?.voter) this.#joined.link.send(packet);
  }

  broadcast(packet: Uint8Array): void {
    this.#joined?.link.send(packet);
  }

  isBusy(peer: ReplicaId): boolean {
    return peer === this.#joined?.voter && this.#joined.link.isBusy;
  }

  raiseFormat(format: Format): void {
    this.#format = format;
    if (this.#joined) this.#leaveIfTooOld(this.#joined.link.wire, this.#joined.knows);
  }

  async close(): Promise<void> {
    this.#listener = undefined;
    this.#cancelRetry?.();
    this.#wire?.cut('the replica stopped');
  }

  get #failedRounds(): number {
    return Math.floor(this.#failures / this.#options.urls.length);
  }

  #dialNext(): void {
    const { urls, token = '', clock, silenceMs, transports } = this.#options;
    this.#urlIndex = (this.#urlIndex + 1) % urls.length;
    const url = new URL(urls[this.#urlIndex] ?? '').origin;
    // A frozen voter is passed over quickly; if all seem frozen, the line is probably just slow.
    const timeoutMs = silenceMs * Math.min(1 + this.#failedRounds, MAX_PATIENCE);
    const greet = (wire: Wire, done: () => void): void => {
      // Asking for a newer format would get a final refusal from an old voter, which is better passed over.
      wire.say({ format: FIRST_FORMAT, knows: NEWEST_FORMAT, role: 'client', token });
      wire.expect(v.union([ClientWelcome, Refusal]), (answer) => {
        done();
        if ('refused' in answer) this.#refused(url, wire, answer);
        else if (!this.#leaveIfTooOld(wire, answer.knows)) this.#join(url, wire, answer);
      });
    };
    this.#wire = dial(url, { clock, timeoutMs, transports, greet });
    this.#wire.onClose((reason) => this.#moveOn(url, reason));
  }

  #leaveIfTooOld(wire: Wire, knows: Format): boolean {
    if (knows < this.#format) wire.cut(tooOld('that voter', knows, this.#format).reason);
    return knows < this.#format;
  }

  #join(url: string, wire: Wire, { voter, access, knows }: ClientWelcome): void {
    const { clock, silenceMs, reporter } = this.#options;
    const link = new Link(wire, {
      clock,
      silenceMs,
      limitBytes: MAX_PACKET_BYTES,
      traffic: this.#traffic,
      receive: (packet) => this.#listener?.receive(voter, packet, 'write'),
      receiving: () => this.#listener?.receiving?.(voter),
    });
    this.#joined = { voter, knows, link };
    this.#failures = 0;
    reporter.note('info', { url, voter, access }, 'Connected to a voter.');
    this.#listener?.granted(access);
    this.#listener?.linkUp(voter);
  }

  #refused(url: string, wire: Wire, refusal: Refusal): void {
    if (refusal.refused === 'busy') {
      wire.cut(refusal.reason);
      return;
    }
    const listener = this.#listener;
    void this.close();
    listener?.fail(errorOf(refusal, `${url} refused this replica`));
  }

  #moveOn(url: string, reason: string): void {
    const { clock, urls, reporter } = this.#options;
    const left = this.#joined;
    this.#joined = undefined;
    if (!this.#listener) return;

    if (!left) this.#failures++;
    const isRoundOver = !left && this.#failures % urls.length === 0;
    const delayMs = isRoundOver
      ? Math.min(FIRST_ROUND_DELAY_MS * this.#failedRounds, MAX_ROUND_DELAY_MS)
      : NEXT_VOTER_DELAY_MS;
    this.#cancelRetry = clock.after(delayMs * (0.5 + clock.random()), () => this.#dialNext());

    if (left) {
      reporter.note('info', { url, voter: left.voter, reason }, 'Lost the link to a voter.');
      this.#listener.linkDown(left.voter);
    } else {
      reporter.unreachable(url, reason);
    }
  }
}
