import * as v from 'valibot';
import { MAX_TOKEN_LENGTH } from './handshake.ts';

function isClientUrl(text: string): boolean {
  try {
    const { protocol, username, password, pathname, search, hash } = new URL(text);
    return /^(http|ws)s?:$/.test(protocol) && pathname === '/' && !(username || password || search || hash);
  } catch {
    return false;
  }
}

const URL_RULE = 'must be the URL of a client port, such as http://127.0.0.1:3001';
const LIST_RULE = 'must be a list of one or more URLs';

/** Valibot entries for the options of a non-voting replica, to spread into a platform's own. */
export const clientOptionEntries = {
  connect: v.optional(
    v.pipe(
      v.array(v.pipe(v.string(URL_RULE), v.check(isClientUrl, URL_RULE)), LIST_RULE),
      v.nonEmpty(LIST_RULE),
    ),
  ),
  token: v.optional(
    v.pipe(
      v.string('must be a string'),
      v.maxLength(MAX_TOKEN_LENGTH, `must have at most ${MAX_TOKEN_LENGTH} characters`),
    ),
  ),
};
