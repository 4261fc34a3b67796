// socket.io-client has this export too, but loses it in the build that a CommonJS program gets.
import { NodeWebSocket } from 'engine.io-client';
import type { DialOptions } from '../../actors/link/dial.ts';
import { CHUNK_BYTES } from '../../actors/link/send-window.ts';
import type { TlsOptions } from '../options.ts';

/** The websocket with which a Node replica dials a `replica` port or a `client` port. */
export function websocketTo(port: 'replica' | 'client', tls?: TlsOptions): DialOptions['transports'] {
  const settings = {
    ca: tls?.ca,
    perMessageDeflate: false,
    maxPayload: CHUNK_BYTES,
    // Masking protects HTTP proxies, and none stands between voters. With zeros, both ends skip it.
    generateMask: port === 'replica' ? (mask: Buffer) => mask.fill(0) : undefined,
  };

  class LinkWebSocket extends NodeWebSocket {
    override createSocket(uri: string, protocols: string | string[] | undefined, options: object) {
      return super.createSocket(uri, protocols, { ...options, ...settings });
    }

    /** engine.io parses text that opens a session unguarded, and a stranger's server may send anything. */
    protected override onData(data: unknown): void {
      if (typeof data !== 'string' || !data.startsWith('0')) {
        super.onData(data);
        return;
      }
      try {
        super.onData(data);
      } catch (error) {
        this.onError('the answer was not that of a replica', error);
      }
    }

    /** A polite close would keep the process alive for 30 s if the other end is frozen. */
    override doClose(): void {
      const websocket = this.ws;
      super.doClose();
      websocket?.terminate();
    }
  }
  return [LinkWebSocket];
}
