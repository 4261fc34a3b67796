import * as v from 'valibot';
import { PaxosStmError } from '../../../actors/errors.ts';
import { askVoter } from '../client/ask-voter.ts';
import { type CurrentVoter, currentVoters } from '../client/current-voters.ts';
import { type StatusReport, unavailableBecause } from '../client/survey.ts';
import type { ClientSettings, Target } from '../client/target.ts';

const MAX_ANSWER_CHARACTERS = 4 * 1024 * 1024;
/** A voter that is silent for this long is shown as unreachable. */
const POLL_TIMEOUT_MS = 3000;

/** The page checks the reports themselves. */
const answerSchema = v.object({
  id: v.nullable(v.number()),
  clientPorts: v.array(v.nullable(v.string())),
  cursor: v.number(),
  reports: v.array(v.unknown()),
});

const ask = (url: string, cursor: number, settings: ClientSettings) =>
  askVoter(`${url}/observation?cursor=${cursor}`, answerSchema, settings, MAX_ANSWER_CHARACTERS);

/** Fetches reports on the page's behalf, so that the token stays in this process. */
export class Relay {
  /** The URL of each voter's client port, by id. */
  #urls: Map<number, string | null>;
  /** The URLs as the voters last gave them. */
  #named = new Map<number, CurrentVoter['url']>();
  #epoch = 0;
  #refreshing: Promise<void> | undefined;
  readonly #settings: ClientSettings;

  constructor(
    urls: Iterable<[id: number, url: string | null]>,
    { token, ca }: Pick<ClientSettings, 'token' | 'ca'>,
  ) {
    this.#urls = new Map(urls);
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
    const current = await currentVoters([first.url], target);
    // Release 1 has only the list of client ports, and its voters never change.
    const named =
      current?.voters ??
      first.clientPorts.map((address, id) => ({ id, url: address && `${protocol}//${address}` }));
    // The user's own URLs come first, as they may lead through a proxy.
    const givenFor = (id: number): string | undefined =>
      answers.find((answer) => answer?.id === id)?.url ??
      (current?.epoch ? undefined : target.voters.find((voter) => voter.id === id)?.url);
    return new Relay(
      named.map(({ id, url }) => [id, givenFor(id) ?? url ?? null]),
      target,
    );
  }

  /** The voters as last heard of. Each call also asks them for news, which a later one returns. */
  voters(): { id: number; url: string | null }[] {
    this.#refreshing ??= this.#refresh().finally(() => {
      this.#refreshing = undefined;
    });
    return Array.from(this.#urls, ([id, url]) => ({ id, url }));
  }

  async #refresh(): Promise<void> {
    const current = await currentVoters(
      [...this.#urls.values()].flatMap((url) => url ?? []),
      this.#settings,
    );
    if (!current || current.epoch < this.#epoch) return;
    // A URL stays until its voter names another, since the user's may differ from the voter's own.
    const urlOf = ({ id, url }: CurrentVoter): string | null => {
      const hasMoved = this.#named.has(id) && this.#named.get(id) !== url;
      return (hasMoved ? (url ?? this.#urls.get(id)) : (this.#urls.get(id) ?? url)) ?? null;
    };
    this.#epoch = current.epoch;
    this.#urls = new Map(current.voters.map((voter) => [voter.id, urlOf(voter)]));
    this.#named = new Map(current.voters.map(({ id, url }) => [id, url]));
  }

  /** Never rejects: a voter that cannot be asked is something for the page to show. */
  async read(id: number, cursor: number): Promise<object> {
    const url = this.#urls.get(id);
    if (!url)
      return {
        absence: { word: 'unseen', detail: 'No client port of it is known, so it cannot be watched.' },
      };
    try {
      return await ask(url, cursor, this.#settings);
    } catch (error) {
      if (!(error instanceof PaxosStmError)) throw error;
      const word = error.code === 'ACCESS_DENIED' ? 'refusing' : 'unreachable';
      return { absence: { word, detail: `${url}: ${error.message}` } };
    }
  }
}
