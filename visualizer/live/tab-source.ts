import * as v from 'valibot';
import type { Stm } from '../../actors/replica/api/stm.ts';
import { FIRST_NON_VOTER, isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Monitor } from './monitor.ts';
import { Answer, channelOf, lifeOf } from './tab-channel.ts';

const POLL_MS = 250;
/** Counted in questions, so that a pause of the panel's own tab is not blamed on the others. */
const MAX_UNANSWERED = 8;
const OWN_TAB = FIRST_NON_VOTER + 1;
const UNSEEN = { word: 'unseen', detail: 'No tab that has called shareReports hosts it just now.' };

/** Asks all tabs for their reports. Tabs are numbered as they are met, from 1 for the panel's own. */
export class TabSource {
  readonly #monitor: Monitor;
  readonly #channel: BroadcastChannel;
  readonly #asker = Math.random();
  readonly #timer: ReturnType<typeof setInterval>;
  readonly #heard = new Map<ReplicaId, { life: string; cursor: number; unanswered: number }>();
  readonly #idsByTab = new Map<string, ReplicaId>();
  #lastId = FIRST_NON_VOTER;

  constructor(stm: Stm, monitor: Monitor) {
    this.#monitor = monitor;
    this.#idOf(lifeOf(stm));
    this.#channel = channelOf(stm);
    this.#channel.onmessage = ({ data }) => {
      if (Object(data).to === this.#asker && v.is(Answer, data)) this.#hear(data);
    };
    this.#timer = setInterval(() => document.hidden || this.#ask(), POLL_MS);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#channel.close();
  }

  #idOf(tab: string): ReplicaId {
    const id = this.#idsByTab.get(tab) ?? ++this.#lastId;
    this.#idsByTab.set(tab, id);
    return id;
  }

  #ask(): void {
    for (const [id, heard] of this.#heard)
      if (++heard.unanswered > MAX_UNANSWERED) this.#lose(id, heard.life);
    const cursors = Object.fromEntries([...this.#heard.values()].map(({ life, cursor }) => [life, cursor]));
    this.#channel.postMessage({ asker: this.#asker, cursors });
  }

  #lose(id: ReplicaId, life: string): void {
    const { board } = this.#monitor;
    this.#heard.delete(id);
    if (isVoter(id)) board.update(id, { absence: UNSEEN, place: undefined });
    else board.remove(id);
    if (id !== OWN_TAB) this.#idsByTab.delete(life);
  }

  #hear({ tab, pages }: v.InferOutput<typeof Answer>): void {
    const { board } = this.#monitor;
    const tabId = this.#idOf(tab);
    const place = tabId === OWN_TAB ? 'this tab' : `tab ${tabId - FIRST_NON_VOTER}`;
    // A tab's own replica calls itself FIRST_NON_VOTER.
    const rename = (id: ReplicaId): ReplicaId => (id === FIRST_NON_VOTER ? tabId : id);
    for (const { life, cursor, reports } of pages) {
      for (const report of reports) {
        const id = report.status.id ?? tabId;
        const messages = report.messages.map((message) => ({
          ...message,
          from: rename(message.from),
          to: rename(message.to),
        }));
        this.#heard.set(id, { life, cursor, unanswered: 0 });
        this.#monitor.add(id, { ...report, messages });
        board.update(id, { place: isVoter(id) ? `in ${place}` : place });
        for (const seat of report.status.members.keys())
          if (!this.#heard.has(seat)) board.update(seat, { absence: UNSEEN });
      }
    }
  }
}
