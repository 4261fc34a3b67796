import * as v from 'valibot';
import { PaxosStmError } from '../../../actors/errors.ts';
import { askVoter } from '../client/ask-voter.ts';
import { type StatusReport, unavailableBecause } from '../client/survey.ts';
import type { ClientSettings, Target } from '../client/target.ts';

const MAX_ANSWER_CHARACTERS = 4 * 1024 * 1024;
/** A voter that is silent for this long is shown as unreachable. */
const POLL_TIMEOUT_MS = 3000;

/** The page checks the reports themselves. */
const answerSchema = v.object({
  id: v.number(),
  clientPorts: v.array(v.nullable(v.string())),
  cursor: v.number(),
  reports: v.array(v.unknown()),
});

const ask = (url: string, cursor: number, settings: ClientSettings) =>
  askVoter(`${url}/observation?cursor=${cursor}`, answerSchema, settings, MAX_ANSWER_CHARACTERS);

/** Fetches reports on the page's behalf, so that the token stays in this process. */
export class Relay {
  /** The URL of each voter's client port, by id. */
  readonly voters: readonly (string | null)[];
  readonly #settings: ClientSettings;

  constructor(voters: readonly (string | null)[], { token, ca }: Pick<ClientSettings, 'token' | 'ca'>) {
    this.voters = voters;
    this.#settings = { token, ca, timeoutMs: POLL_TIMEOUT_MS };
  }

  /** The first voter to answer names the rest. Throws with the trouble of each if none does. */
  static async open(target: Target): Promise<Relay> {
    const failures: StatusReport[] = [];
    const answers = await Promise.all(
      target.voters.map(({ id, url }) =>
        ask(url, 0, target).then(
          (answer) => ({ url, ...answer }),
          (error) => void failures.push({ id, url, error }),
        ),
      ),
    );
    const first = answers.find((answer) => answer !== undefined);
    if (!first) throw unavailableBecause('No replica can be watched.', failures);
    const { protocol } = new URL(first.url);
    const voters = first.clientPorts.map(
      (address, id) =>
        answers.find((answer) => answer?.id === id)?.url ??
        target.voters.find((voter) => voter.id === id)?.url ??
        (address && `${protocol}//${address}`),
    );
    return new Relay(voters, target);
  }

  /** Never rejects: a voter that cannot be asked is something for the page to show. */
  async read(id: number, cursor: number): Promise<object> {
    const url = this.voters[id];
    if (!url)
      return { absence: { word: 'unseen', detail: 'It has no client port, so it cannot be watched.' } };
    try {
      return await ask(url, cursor, this.#settings);
    } catch (error) {
      if (!(error instanceof PaxosStmError)) throw error;
      const word = error.code === 'ACCESS_DENIED' ? 'refusing' : 'unreachable';
      return { absence: { word, detail: `${url}: ${error.message}` } };
    }
  }
}
