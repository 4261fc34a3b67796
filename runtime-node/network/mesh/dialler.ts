import { type DialOptions, dial } from '../../../actors/link/dial.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import type { Cancel } from '../../../actors/ports.ts';
import { nodeClock } from '../../clock.ts';
import type { TlsOptions } from '../../options.ts';
import { websocketTo } from '../websocket.ts';
import type { DialTarget } from './dial-targets.ts';

export const REDIAL_MS = 100;
const LEISURELY_MS = 1000;

export type DialOutcome = 'linked' | 'busy' | 'refused';

interface DiallerOptions {
  tls: TlsOptions | undefined;
  timeoutMs: number;
  /** Where a link is wanted just now. */
  targets(): DialTarget[];
  /** Does the handshake, and calls `end` unless the wire closes first. */
  greet(wire: Wire, target: DialTarget, end: (outcome: DialOutcome) => void): void;
  unreachable(target: DialTarget, url: string, reason: string): void;
}

export const replicaUrlOf = (address: string, isTls: boolean): string =>
  `${isTls ? 'https' : 'http'}://${address}`;

/** Dials each address again and again, one attempt at a time, for as long as a link to it is wanted. */
export class Dialler {
  readonly #options: DiallerOptions;
  readonly #transports: DialOptions['transports'];
  /** By address, what ends the current attempt, or the pause before the next. */
  readonly #underWay = new Map<string, Cancel>();

  constructor(options: DiallerOptions) {
    this.#options = options;
    this.#transports = websocketTo('replica', options.tls);
  }

  /** Call it whenever there may be new targets. */
  review(pauseMs = 0): void {
    for (const { address, isUrgent } of this.#options.targets()) {
      if (!this.#underWay.has(address)) this.#dialAfter(address, isUrgent ? pauseMs : LEISURELY_MS);
    }
  }

  cancelAll(): void {
    const cancels = [...this.#underWay.values()];
    this.#underWay.clear();
    for (const cancel of cancels) cancel();
  }

  #dialAfter(address: string, pauseMs: number): void {
    const cancel = nodeClock.after(pauseMs, () => {
      this.#underWay.delete(address);
      const target = this.#options.targets().find((wanted) => wanted.address === address);
      if (target) this.#dial(target);
    });
    this.#underWay.set(address, cancel);
  }

  #dial(target: DialTarget): void {
    const { tls, timeoutMs, greet, unreachable } = this.#options;
    const url = replicaUrlOf(target.address, tls !== undefined);
    const cancel = (): void => wire.cut('the attempt was given up');
    const isCurrent = (): boolean => this.#underWay.get(target.address) === cancel;
    const end = (pauseMs: number): void => {
      if (!isCurrent()) return;
      this.#underWay.delete(target.address);
      this.review(pauseMs);
    };
    const wire = dial(url, {
      clock: nodeClock,
      timeoutMs,
      transports: this.#transports,
      greet: (greeted, done) =>
        greet(greeted, target, (outcome) => {
          done();
          end(outcome === 'refused' ? LEISURELY_MS : REDIAL_MS);
        }),
    });
    this.#underWay.set(target.address, cancel);
    wire.onClose((reason) => {
      if (isCurrent()) unreachable(target, url, reason);
      end(REDIAL_MS);
    });
  }
}
