/**
 * Hands `listener` the messages of a channel, but only while the page runs. With a `confirm()` or `alert()`
 * open, Firefox goes on delivering messages and holds back microtasks. A tab that took them then would
 * seem alive while unable to work, and would enter a replica whose own callback has opened the dialog.
 */
export function onMessage(channel: BroadcastChannel | MessagePort, listener: (data: unknown) => void): void {
  channel.onmessage = ({ data }: MessageEvent) => queueMicrotask(() => listener(data));
}
