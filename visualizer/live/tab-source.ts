import * as v from 'valibot';
import { Report } from '../../actors/observation/report.ts';
import { ReportFeed } from '../../actors/observation/report-feed.ts';
import { replicaOf, type Stm } from '../../actors/replica/stm.ts';
import { FIRST_NON_VOTER, isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import { browserClock } from '../../runtime-browser/clock.ts';
import { namespaceOfTab, votersOf } from '../../runtime-browser/tab-stm.ts';
import type { Monitor } from './monitor.ts';

const POLL_MS = 250;
/** Counted in questions, so that a pause of the panel's own tab is not blamed on the others. */
const MAX_UNANSWERED = 8;
const OWN_TAB = FIRST_NON_VOTER + 1;
const UNSEEN = { word: 'unseen', detail: 'No tab that has called shareReports hosts it just now.' };

/** Cursors are by the life of a replica, since seats move from tab to tab. */
const Question = v.object({ asker: v.number(), cursors: v.record(v.string(), v.number()) });
const Answer = v.object({
  to: v.number(),
  tab: v.string(),
  pages: v.array(v.object({ life: v.string(), cursor: v.number(), reports: v.array(Report) })),
});

const channelOf = (stm: Stm): BroadcastChannel => new BroadcastChannel(`${namespaceOfTab(stm)}visualizer`);
const lifeOf = (stm: Stm): string => replicaOf(stm).engine.system.snapshotOf('acceptor').context.life;

const sharings = new WeakMap<Stm, { channel: BroadcastChannel; users: Set<object> }>();

function answerPanels(stm: Stm): BroadcastChannel {
  const channel = channelOf(stm);
  const feeds = new WeakMap<Stm, ReportFeed>();
  channel.onmessage = ({ data }) => {
    if (!v.is(Question, data)) return;
    const pages = [stm, ...votersOf(stm)].map((replica) => {
      const feed = feeds.get(replica) ?? new ReportFeed(replica, browserClock);
      const life = lifeOf(replica);
      feeds.set(replica, feed);
      return { life, ...feed.read(data.cursors[life] ?? 0) };
    });
    channel.postMessage({ to: data.asker, tab: lifeOf(stm), pages });
  };
  return channel;
}

/**
 * Lets panels in other tabs show this tab and the seats it hosts. Nothing is observed until one asks.
 * Returns a function that ends this.
 */
export function shareReports(stm: Stm): () => void {
  const sharing = sharings.get(stm) ?? { channel: answerPanels(stm), users: new Set() };
  const user = {};
  sharings.set(stm, sharing);
  sharing.users.add(user);
  return () => {
    if (!sharing.users.delete(user) || sharing.users.size > 0) return;
    sharing.channel.close();
    sharings.delete(stm);
  };
}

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
