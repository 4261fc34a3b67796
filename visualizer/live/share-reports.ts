import * as v from 'valibot';
import { ReportFeed } from '../../actors/observation/report-feed.ts';
import type { Stm } from '../../actors/replica/api/stm.ts';
import { browserClock } from '../../runtime-browser/clock.ts';
import { votersOf } from '../../runtime-browser/tab-stm.ts';
import { channelOf, lifeOf, Question } from './tab-channel.ts';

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
