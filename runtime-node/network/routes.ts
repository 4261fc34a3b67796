import type { IncomingMessage, OutgoingHttpHeaders, RequestListener } from 'node:http';
import type { Reporter } from '../../actors/link/reporter.ts';
import type { AccessRules } from './access-rules.ts';

export interface Reply {
  status: number;
  headers: OutgoingHttpHeaders;
  body: string;
}

export interface Route {
  /** Answers anyone. Other routes need read access, with the token as `Authorization: Bearer`. */
  isPublic?: boolean;
  reply(query: URLSearchParams): Reply | Promise<Reply>;
}

const COMMON_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export const json = (status: number, value: object, headers: OutgoingHttpHeaders = {}): Reply => ({
  status,
  headers: { 'content-type': 'application/json', ...headers },
  body: `${JSON.stringify(value)}\n`,
});

export function serveRoutes(
  routes: Map<string, Route>,
  accessRules: AccessRules,
  reporter: Reporter,
): RequestListener {
  async function replyTo(request: IncomingMessage): Promise<Reply> {
    const [path = '', search] = request.url?.split('?') ?? [];
    const query = new URLSearchParams(search);
    const route = routes.get(path);
    if (!route) return json(404, { error: `This port serves ${[...routes.keys()].join(', ')}.` });
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      return json(405, { error: 'Use GET.' }, { allow: 'GET, HEAD' });
    }
    if (route.isPublic) return route.reply(query);

    const token = /^Bearer +(.*)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '';
    const verdict = await accessRules.admit(request, token);
    if (typeof verdict === 'string') return route.reply(query);
    return json(verdict.refused === 'busy' ? 503 : 403, { error: `Refused: ${verdict.reason}.` });
  }

  return async (request, response) => {
    const { status, headers, body } = await replyTo(request).catch((error) => {
      reporter.error(error);
      return json(500, { error: "The request failed; see the replica's log." });
    });
    response.writeHead(status, { ...COMMON_HEADERS, ...headers }).end(body);
  };
}
