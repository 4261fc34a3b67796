import type { Transport, TransportListener } from '../../actors/ports.ts';
import { FIRST_FORMAT, type Format } from '../../machines/format-versions.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Seat, TabSettings } from './seat.ts';
import { type HostOwner, SeatHost } from './seat-host.ts';

/**
 * The transport of a page's own replica in a cluster of tabs. It hosts seats while it is open, and gives
 * them up while the browser has the page frozen or in its back/forward cache.
 */
export class TabTransport implements Transport {
  readonly #settings: TabSettings;
  readonly #owner: HostOwner;
  readonly #closed = new AbortController();
  #host: SeatHost | undefined;
  #format: Format = FIRST_FORMAT;

  constructor(settings: TabSettings, owner: HostOwner) {
    this.#settings = settings;
    this.#owner = owner;
  }

  get seats(): Seat[] {
    return this.#host?.seats ?? [];
  }

  async open(listener: TransportListener): Promise<void> {
    // Capturing lets the global object hear `freeze` and `resume`, which are sent to the document.
    const options = { signal: this.#closed.signal, capture: true };
    for (const event of ['pagehide', 'freeze']) addEventListener(event, () => void this.#leave(), options);
    for (const event of ['pageshow', 'resume']) {
      addEventListener(event, () => void this.#join(listener).catch(listener.fail), options);
    }
    await this.#join(listener);
  }

  send(to: ReplicaId, packet: Uint8Array): void {
    this.#host?.send(to, packet);
  }

  broadcast(packet: Uint8Array): void {
    this.#host?.send('voters', packet);
  }

  raiseFormat(format: Format): void {
    this.#format = format;
    this.#host?.raiseFormat(format);
  }

  close(): Promise<void> {
    this.#closed.abort();
    return this.#leave();
  }

  async #join(listener: TransportListener): Promise<void> {
    if (this.#host) return;
    this.#host = new SeatHost(this.#settings, listener, this.#owner);
    this.#host.raiseFormat(this.#format);
    await this.#host.join();
  }

  async #leave(): Promise<void> {
    const left = this.#host?.leave();
    this.#host = undefined;
    this.#owner.changed();
    await left;
  }
}
