import type { IncomingMessage } from 'node:http';
import { ConfigurationError } from '../../actors/errors.ts';
import { printable, type Refusal } from '../../actors/link/handshake.ts';
import type { Reporter } from '../../actors/link/reporter.ts';
import type { Access } from '../../actors/ports.ts';
import { isLoopback } from '../address.ts';
import type { Authorize } from '../options.ts';

export interface AccessOptions {
  authorize?: Authorize;
  origins?: readonly string[];
  reporter: Reporter;
}

const PROXY_HEADERS = ['forwarded', 'x-forwarded-for', 'x-real-ip'];

const denied = (reason: string): Refusal => ({ refused: 'denied', reason });
const hostOf = (url: string): string => (URL.canParse(url) ? new URL(url).hostname : '');

/** `URL.origin` would be "null" for the schemes of extensions and desktop apps. */
function normaliseOrigin(origin: string): string {
  const { protocol, host } = new URL(origin);
  return `${protocol}//${host}`;
}

/** The access rules of the client port, for links and HTTP requests alike. */
export class AccessRules {
  readonly #options: AccessOptions;
  readonly #origins: Set<string> | undefined;

  constructor(options: AccessOptions) {
    this.#options = options;
    this.#origins = options.origins && new Set(options.origins.map(normaliseOrigin));
  }

  /** Never rejects. */
  async admit(request: IncomingMessage, token: string): Promise<Access | Refusal> {
    const { authorize, reporter } = this.#options;
    const from = request.socket.remoteAddress;
    const verdict =
      this.#checkOrigin(request) ??
      (authorize ? await this.#checkToken(authorize, token) : checkLocal(request));
    if (typeof verdict !== 'string') reporter.warn(`Refused a client from ${from}: ${verdict.reason}.`);
    return verdict;
  }

  #checkOrigin({ headers: { origin } }: IncomingMessage): Refusal | undefined {
    if (origin === undefined) return undefined;
    if (this.#origins ? this.#origins.has(origin) : isLoopback(hostOf(origin))) return undefined;
    return denied(`pages from ${printable(JSON.stringify(origin))} are not in the voter's origins option`);
  }

  async #checkToken(authorize: Authorize, token: string): Promise<Access | Refusal> {
    const { reporter } = this.#options;
    try {
      const access = await authorize(token);
      if (access === 'read' || access === 'write') return access;
      if (access)
        reporter.error(new ConfigurationError("Option authorize must return 'read', 'write' or false."));
      return denied(token ? 'the token was not accepted' : 'a token is required');
    } catch (error) {
      reporter.error(error);
      return { refused: 'busy', reason: 'the token could not be checked' };
    }
  }
}

function checkLocal({ socket, headers }: IncomingMessage): Access | Refusal {
  const isLocal =
    isLoopback(socket.remoteAddress ?? '') &&
    !PROXY_HEADERS.some((name) => name in headers) &&
    // A page whose name was re-pointed at 127.0.0.1 sends no Origin to itself, but its name as the Host.
    isLoopback(hostOf(`http://${headers.host}`));
  return isLocal ? 'write' : denied('only loopback clients get in until the voter has an authorize option');
}
