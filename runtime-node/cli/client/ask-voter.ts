import { once } from 'node:events';
import { get as httpGet, type IncomingMessage } from 'node:http';
import { get as httpsGet } from 'node:https';
import * as v from 'valibot';
import { AccessDeniedError, NetworkError, PaxosStmError } from '../../../actors/errors.ts';
import { reasonOf, TLS_FAILED } from '../../../actors/link/connect-failure.ts';
import type { ClientSettings } from './target.ts';

const MAX_ANSWER_CHARACTERS = 64 * 1024;

/** Gets JSON from a client port. Rejects with a `PaxosStmError` that says what stood in the way. */
export function askVoter<T>(
  url: string,
  schema: v.GenericSchema<T>,
  settings: ClientSettings,
  limitCharacters = MAX_ANSWER_CHARACTERS,
): Promise<T> {
  return answerAt(url, schema, settings, limitCharacters).catch((error) => {
    throw explain(error, settings);
  });
}

async function answerAt<T>(
  url: string,
  schema: v.GenericSchema<T>,
  { token, ca, timeoutMs }: ClientSettings,
  limitCharacters: number,
): Promise<T> {
  const get = url.startsWith('https:') ? httpsGet : httpGet;
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const request = get(url, { headers, ca, agent: false, signal: AbortSignal.timeout(timeoutMs) });
  // A failure after the head of the answer also ends its body, and is heard there.
  request.on('error', () => {});
  const [response]: IncomingMessage[] = await once(request, 'response');
  const answer = response && (await jsonIn(response, limitCharacters));
  if (v.is(schema, answer)) return answer;
  if (response?.statusCode === 403 && v.is(v.object({ error: v.string() }), answer)) {
    throw new AccessDeniedError(`${answer.error} Put a token that may read in PAXOS_STM_TOKEN.`);
  }
  throw new NetworkError("It answers, but not as a replica's client port does.");
}

async function jsonIn(response: IncomingMessage, limitCharacters: number): Promise<unknown> {
  let body = '';
  for await (const text of response.setEncoding('utf8')) {
    body += text;
    if (body.length > limitCharacters) return undefined;
  }
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

function explain(error: unknown, { timeoutMs }: ClientSettings): PaxosStmError {
  if (error instanceof PaxosStmError) return error;
  const { code } = Object(error);
  if (code === 'ECONNREFUSED') return new NetworkError('Nothing listens there.');
  if (code === 'ABORT_ERR') return new NetworkError(`No answer came in ${timeoutMs / 1000} s.`);
  if (code === 'ECONNRESET') return new NetworkError('It hung up. Check the port, and whether it uses TLS.');
  const why = reasonOf(error);
  return why.startsWith(TLS_FAILED)
    ? new NetworkError(`${why}. Check TLSCAFile.`, { code: 'TLS_FAILED' })
    : new NetworkError(`It cannot be reached: ${why}.`);
}
