import type { Cancel, TransportListener } from '../../actors/ports.ts';
import { tuningOf } from '../../actors/replica/settings.ts';
import { type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { browserClock } from '../clock.ts';
import type { Envelope } from './peer.ts';
import { drawTabId, runsRelease1 } from './release-1.ts';
import { Roster } from './roster.ts';
import { Router } from './router.ts';
import { Seat, type TabSettings } from './seat.ts';
import { nextMoves, type Occupancy, type TabId } from './seating.ts';

const PROBES_PER_SUSPICION = 4;

export interface HostOwner {
  /** The seats of this tab, or their status, may have changed. */
  changed(): void;
  report(error: unknown): void;
}

/** One stay of a page among the tabs of its cluster, during which it hosts its share of the seats. */
export class SeatHost {
  readonly #id: TabId = drawTabId();
  readonly #settings: TabSettings;
  readonly #listener: TransportListener;
  readonly #owner: HostOwner;
  readonly #roster: Roster;
  readonly #router = new Router(() => this.#roster.peers);
  readonly #seats = new Map<ReplicaId, Seat>();
  #state: 'joining' | 'present' | 'gone' = 'joining';
  #isReviewDue = false;
  #cancelTick: Cancel | undefined;

  /** `listener` is that of the page's own replica. */
  constructor(settings: TabSettings, listener: TransportListener, owner: HostOwner) {
    this.#settings = settings;
    this.#listener = listener;
    this.#owner = owner;
    this.#router.attach(this.#id, listener);
    this.#roster = new Roster(settings.namespace, this.#id, settings.options.format ?? NEWEST_FORMAT, {
      receive: (envelope) => this.#router.deliver(envelope),
      changed: () => this.#scheduleReview(),
      fail: (error) => this.#fail(error),
    });
  }

  get seats(): Seat[] {
    return [...this.#seats.values()].sort((a, b) => a.id - b.id);
  }

  async join(): Promise<void> {
    await this.#roster.join();
    if (this.#state === 'gone') return;
    this.#state = 'present';
    this.#tick();
  }

  send(to: Envelope['to'], packet: Uint8Array): void {
    this.#router.send({ from: this.#id, to, packet });
  }

  raiseFormat(format: Format): void {
    this.#roster.raiseFormat(format);
  }

  async leave(): Promise<void> {
    this.#state = 'gone';
    this.#cancelTick?.();
    const { seats } = this;
    this.#seats.clear();
    const closings = [this.#roster.leave(), ...seats.map((seat) => seat.close())];
    this.#router.noteSeating([]);
    await Promise.all(closings);
  }

  #fail(error: unknown): void {
    if (this.#state === 'gone') return;
    this.#listener.fail(error instanceof Error ? error : new Error(String(error)));
  }

  get #tabs(): Occupancy[] {
    const others = this.#roster.peers.map(({ id, claims = [] }) => ({ tab: id, claims }));
    return [{ tab: this.#id, claims: this.seats.map(({ claim }) => claim) }, ...others];
  }

  #tick(): void {
    const periodMs = tuningOf(this.#settings.options).suspectMs / PROBES_PER_SUSPICION;
    this.#cancelTick = browserClock.after(periodMs, () => this.#tick());
    // A tab without a seat matters only when one is to be taken, which keeps idle traffic linear.
    const isMoveDue = nextMoves(this.#tabs, this.#settings.seatCount).length > 0;
    for (const peer of this.#roster.peers) if (isMoveDue || peer.claims?.length !== 0) peer.probe();
    this.#scheduleReview();
  }

  /** Changes are reported from within replicas' turns, which must not be entered again. */
  #scheduleReview(): void {
    if (this.#isReviewDue) return;
    this.#isReviewDue = true;
    browserClock.defer(() => {
      this.#isReviewDue = false;
      if (this.#state === 'present') this.#review();
    });
  }

  #review(): void {
    for (const seat of this.seats) if (seat.isWaiting && this.#staysWithRelease1(seat.id)) this.#drop(seat);
    if (this.#roster.peers.every(({ claims }) => claims)) {
      for (const { seat, to } of nextMoves(this.#tabs, this.#settings.seatCount)) {
        if (to === this.#id && !this.#staysWithRelease1(seat)) this.#take(seat);
      }
    }
    this.#roster.setClaims(this.seats.map(({ claim }) => claim));
    this.#router.noteSeating(this.#tabs);
    this.#owner.changed();
  }

  #staysWithRelease1(seat: ReplicaId): boolean {
    return this.#roster.peers.some(
      ({ id, claims }) => runsRelease1(id) && claims?.some(({ id }) => id === seat),
    );
  }

  #drop(seat: Seat): void {
    if (this.#seats.get(seat.id) === seat) this.#seats.delete(seat.id);
    void seat.close();
    this.#scheduleReview();
  }

  #take(id: ReplicaId): void {
    const seat: Seat = new Seat(id, this.#settings, this.#router, {
      changed: () => this.#scheduleReview(),
      lost: () => this.#drop(seat),
      olderTabs: () => this.#roster.olderTabs,
      raiseFormat: (format) => this.raiseFormat(format),
      report: (error) => this.#owner.report(error),
      fail: (error) => this.#fail(error),
    });
    this.#seats.set(id, seat);
  }
}
