import type { Cancel, Clock } from '../actors/ports.ts';
import { onMessage } from './on-message.ts';

let deferred: (() => void)[] = [];
// Made on first use: in Node, where pages are rendered too, an open port keeps the process alive.
let channel: MessageChannel | undefined;

function runDeferred(): void {
  const callbacks = deferred;
  deferred = [];
  for (const callback of callbacks) {
    try {
      callback();
    } catch (error) {
      reportError(error);
    }
  }
}

/** Messages, unlike timers, are not slowed down in a hidden tab. */
function defer(callback: () => void): void {
  if (!channel) {
    channel = new MessageChannel();
    onMessage(channel.port1, runDeferred);
  }
  if (deferred.push(callback) === 1) channel.port2.postMessage(null);
}

/** Where a server renders the page, this keeps neither a timer nor the channel open against its exit. */
function inBackground(delayMs: number, callback: () => void): Cancel {
  const timer = setTimeout(callback, delayMs);
  Object(timer).unref?.();
  return () => clearTimeout(timer);
}

export const browserClock: Clock = {
  now: () => performance.now(),
  after(delayMs, callback, options) {
    if (options?.isBackground) return inBackground(delayMs, callback);
    let isCancelled = false;
    // Chrome slows chains of timers to one a minute, and others only to one a second. A message breaks the chain.
    const timer = setTimeout(() => defer(() => isCancelled || callback()), delayMs);
    return () => {
      isCancelled = true;
      clearTimeout(timer);
    };
  },
  defer,
  // Pages replace or seed Math.random, and replicas name themselves by this.
  random() {
    const [high = 0, low = 0] = crypto.getRandomValues(new Uint32Array(2));
    return (high * 2 ** 21 + (low >>> 11)) / 2 ** 53;
  },
};
