import * as v from 'valibot';
import { ClusterMismatchError } from '../../actors/errors.ts';
import { locksUnder, type Release, takeLock } from '../locks.ts';
import { onMessage } from '../messages.ts';
import { Peer, type PeerListener } from './peer.ts';
import type { SeatClaim, TabId } from './seating.ts';

/** The version of announcements and envelopes. Packets carry their own. */
const TAB_FORMAT = 1;

const versioned = v.object({ format: v.number() });
const announcement = v.object({
  format: v.literal(TAB_FORMAT),
  tab: v.number(),
  claims: v.array(
    v.object({
      id: v.number(),
      role: v.picklist(['leader', 'candidate', 'follower', 'passive', 'non-voter']),
      isListening: v.boolean(),
    }),
  ),
});

interface RosterListener extends PeerListener {
  fail(error: unknown): void;
}

/** Knows the other tabs and their seats. Each tab holds a Web Lock, whose release tells that it is gone. */
export class Roster {
  readonly #namespace: string;
  readonly #own: TabId;
  readonly #listener: RosterListener;
  readonly #peers = new Map<TabId, Peer>();
  readonly #left = new AbortController();
  #claims: readonly SeatClaim[] = [];
  #lobby: BroadcastChannel | undefined;
  #lock: Promise<Release | undefined> | undefined;

  constructor(namespace: string, own: TabId, listener: RosterListener) {
    this.#namespace = namespace;
    this.#own = own;
    this.#listener = listener;
  }

  /** The tabs that respond, or have yet to show that they do not. */
  get peers(): Peer[] {
    return [...this.#peers.values()].filter((peer) => !peer.isFrozen);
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
    return `${this.#namespace}tab/${tab}`;
  }

  #announce(): void {
    this.#lobby?.postMessage({ format: TAB_FORMAT, tab: this.#own, claims: this.#claims });
  }

  #hear(data: unknown): void {
    if (v.is(announcement, data)) {
      const peer = this.#peers.get(data.tab) ?? this.#meet(data.tab);
      if (!peer.claims) this.#announce();
      peer.claims = data.claims;
      peer.noteAlive();
      this.#listener.changed();
    } else if (v.is(versioned, data) && data.format > TAB_FORMAT) {
      // Tabs that cannot understand each other would take each other's seats for ever.
      this.#listener.fail(
        new ClusterMismatchError('Another tab runs a newer version of paxos-stm. Reload this page.'),
      );
    }
  }

  #meet(tab: TabId): Peer {
    const peer = new Peer(this.#namespace, this.#own, tab, this.#listener);
    this.#peers.set(tab, peer);
    takeLock(this.#lockOf(tab), { mode: 'shared', signal: this.#left.signal }).then((release) => {
      void release?.();
      peer.close();
      if (this.#peers.delete(tab)) this.#listener.changed();
    }, this.#listener.fail);
    return peer;
  }
}
