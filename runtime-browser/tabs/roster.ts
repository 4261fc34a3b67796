import * as v from 'valibot';
import { ClusterMismatchError } from '../../actors/errors.ts';
import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../../machines/format-versions.ts';
import { locksUnder, type Release, takeLock } from '../locks.ts';
import { onMessage } from '../on-message.ts';
import { Peer, type PeerListener } from './peer.ts';
import { afterLastWrites, runsRelease1 } from './release-1.ts';
import type { SeatClaim, TabId } from './seating.ts';

/** `format` is the one that its sender knows to be in force. A tab that does not know it must stop. */
const versioned = v.object({ format: v.number() });
const announcement = v.object({
  /** Release 1 neither sends nor reads this. */
  accepts: v.optional(v.number()),
  tab: v.number(),
  claims: v.array(
    v.object({
      id: v.number(),
      role: v.picklist(['leader', 'candidate', 'follower', 'passive', 'non-voter']),
      isListening: v.boolean(),
    }),
  ),
});

export const tabLockPrefixOf = (namespace: string): string => `${namespace}tab/`;

interface RosterListener extends PeerListener {
  fail(error: unknown): void;
}

/** Knows the other tabs and their seats. Each tab holds a Web Lock, whose release tells that it is gone. */
export class Roster {
  readonly #namespace: string;
  readonly #own: TabId;
  readonly #accepts: Format;
  readonly #listener: RosterListener;
  readonly #peers = new Map<TabId, Peer>();
  readonly #left = new AbortController();
  #claims: readonly SeatClaim[] = [];
  #format: Format = FIRST_FORMAT;
  #lobby: BroadcastChannel | undefined;
  #lock: Promise<Release | undefined> | undefined;

  constructor(namespace: string, own: TabId, accepts: Format, listener: RosterListener) {
    this.#namespace = namespace;
    this.#own = own;
    this.#accepts = accepts;
    this.#listener = listener;
  }

  /** The tabs that respond, or have yet to show that they do not. */
  get peers(): Peer[] {
    return [...this.#peers.values()].filter((peer) => !peer.isFrozen);
  }

  /** The tabs, frozen ones too, that keep the format from rising or have yet to say that they do not. */
  get olderTabs(): TabId[] {
    return [...this.#peers.values()].flatMap(({ id, accepts }) => (accepts < NEWEST_FORMAT ? id : []));
  }

  /** Taking its lock before it looks, of two tabs that start together at least one sees the other. */
  async join(): Promise<void> {
    this.#lock = takeLock(this.#lockOf(this.#own));
    await this.#lock;
    const tabs = (await locksUnder(this.#lockOf(''))).map(Number);
    if (this.#left.signal.aborted) return;
    this.#lobby = new BroadcastChannel(`${this.#namespace}lobby`);
    onMessage(this.#lobby, (data) => this.#left.signal.aborted || this.#hear(data));
    for (const tab of tabs) if (tab !== this.#own && !this.#peers.has(tab)) this.#meet(tab);
    this.#announce();
  }

  setClaims(claims: readonly SeatClaim[]): void {
    if (JSON.stringify(claims) === JSON.stringify(this.#claims)) return;
    this.#claims = claims;
    this.#announce();
  }

  raiseFormat(format: Format): void {
    if (format <= this.#format) return;
    this.#format = format;
    this.#announce();
  }

  async leave(): Promise<void> {
    this.#left.abort();
    this.#lobby?.close();
    this.#lobby = undefined;
    for (const peer of this.#peers.values()) peer.close();
    this.#peers.clear();
    const release = await this.#lock?.catch(() => undefined);
    await release?.();
  }

  #lockOf(tab: TabId | ''): string {
    return tabLockPrefixOf(this.#namespace) + tab;
  }

  #announce(): void {
    const [format, accepts] = [this.#format, this.#accepts];
    this.#lobby?.postMessage({ format, accepts, tab: this.#own, claims: this.#claims });
  }

  #hear(data: unknown): void {
    if (!v.is(versioned, data)) return;
    if (data.format > NEWEST_FORMAT) {
      // Tabs that cannot understand each other would take each other's seats for ever.
      this.#listener.fail(
        new ClusterMismatchError('Another tab runs a newer version of paxos-stm. Reload this page.'),
      );
    } else if (v.is(announcement, data)) {
      const peer = this.#peers.get(data.tab) ?? this.#meet(data.tab);
      if (!peer.claims) this.#announce();
      peer.claims = data.claims;
      peer.accepts = data.accepts ?? FIRST_FORMAT;
      peer.noteAlive();
      this.#listener.changed();
    }
  }

  #meet(tab: TabId): Peer {
    const peer = new Peer(this.#namespace, this.#own, tab, this.#listener);
    this.#peers.set(tab, peer);
    takeLock(this.#lockOf(tab), { mode: 'shared', signal: this.#left.signal }).then(async (release) => {
      void release?.();
      if (release && runsRelease1(tab)) await afterLastWrites();
      peer.close();
      if (this.#peers.delete(tab)) this.#listener.changed();
    }, this.#listener.fail);
    return peer;
  }
}
