import { messageOf, NetworkError } from '../errors.ts';
import type { Clock, Logger } from '../ports.ts';
import { TLS_FAILED } from './connect-failure.ts';

const REPEAT_AFTER_MS = 60_000;
const MAX_REMEMBERED = 100;

export interface ReporterOptions {
  logger?: Logger;
  onError?: (error: unknown) => void;
}

/** Tells the application about its connections, without repeating itself on every retry. */
export class Reporter {
  readonly #options: ReporterOptions;
  readonly #clock: Clock;
  // Kept apart, so that strangers who cause many warnings cannot crowd out an error.
  readonly #recentWarnings = new Map<string, number>();
  readonly #recentErrors = new Map<string, number>();

  constructor(options: ReporterOptions, clock: Clock) {
    this.#options = options;
    this.#clock = clock;
  }

  note(level: 'debug' | 'info', details: object, message: string): void {
    this.#options.logger?.[level](details, message);
  }

  /** For trouble that may pass by itself, or that a stranger caused. */
  warn(message: string): void {
    if (this.#isNews(this.#recentWarnings, message)) this.#options.logger?.warn({}, message);
  }

  /** For trouble that lasts until someone changes the configuration. */
  error(error: unknown): void {
    const message = messageOf(error);
    if (!this.#isNews(this.#recentErrors, message)) return;
    const { logger, onError } = this.#options;
    logger?.error({ err: error }, message);
    try {
      onError?.(error);
    } catch (thrown) {
      logger?.error({ err: thrown }, 'The onError callback threw.');
    }
  }

  unreachable(url: string, reason: string): void {
    if (reason.startsWith(TLS_FAILED)) {
      const message = `TLS with ${url} failed: ${reason.slice(TLS_FAILED.length)}. Check the tls option on both ends.`;
      this.error(new NetworkError(message, { code: 'TLS_FAILED' }));
    } else {
      this.warn(`Cannot reach ${url}, and will keep trying: ${reason}.`);
    }
  }

  #isNews(recent: Map<string, number>, message: string): boolean {
    const nowMs = this.#clock.now();
    for (const [old, atMs] of recent) {
      if (nowMs - atMs < REPEAT_AFTER_MS) break;
      recent.delete(old);
    }
    if (recent.has(message) || recent.size >= MAX_REMEMBERED) return false;
    recent.set(message, nowMs);
    return true;
  }
}
