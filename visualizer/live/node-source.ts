import * as v from 'valibot';
import { Report } from '../../actors/observation/report.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Monitor } from './monitor.ts';

const POLL_MS = 250;
const RETRY_MS = 1000;
const VOTERS_POLL_MS = 2000;

/** What the command that serves this page was told to watch. Without voters, the page simulates. */
const Target = v.object({ voters: v.array(v.object({ id: v.number(), url: v.nullable(v.string()) })) });
type Voters = v.InferOutput<typeof Target>['voters'];

const Answer = v.union([
  v.object({ cursor: v.number(), reports: v.array(Report) }),
  v.object({ absence: v.object({ word: v.string(), detail: v.string() }) }),
]);

const OTHER_VERSION = { word: 'unreadable', detail: 'It runs another version of paxos-stm than this page.' };
const SERVER_GONE =
  'The paxos-stm command that serves this page does not answer. Start it again, then reload.';

const sleep = (delayMs: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, delayMs));

/** The id of each voter, and the URL of its client port. */
export async function fetchVoters(): Promise<Voters> {
  try {
    return v.parse(Target, await (await fetch('target.json')).json()).voters;
  } catch {
    // Any static server can host the simulation.
    return [];
  }
}

/** Asks only after the last answer, and not from a hidden tab, so nothing can pile up anywhere. */
async function follow(monitor: Monitor, id: ReplicaId, removal: AbortSignal): Promise<void> {
  for (let cursor = 0; !removal.aborted; await sleep(POLL_MS)) {
    if (document.hidden) continue;
    const body: unknown = await fetch(`reports?replica=${id}&cursor=${cursor}`)
      .then((response) => response.json())
      .catch(() => undefined);
    if (removal.aborted) return;
    monitor.problem.set(body === undefined ? SERVER_GONE : undefined);
    const fallback = { absence: body === undefined ? { word: 'unseen' } : OTHER_VERSION };
    const parsed = v.safeParse(Answer, body);
    const answer = parsed.success ? parsed.output : fallback;
    if ('reports' in answer) {
      cursor = answer.cursor;
      for (const report of answer.reports) monitor.add(id, report);
    } else {
      cursor = 0;
      monitor.board.update(id, answer);
      await sleep(RETRY_MS);
    }
  }
}

/** Follows `first`, and from then on whoever the voters are. */
export async function watchVoters(monitor: Monitor, first: Voters): Promise<never> {
  const followed = new Map<ReplicaId, AbortController>();
  for (let voters = first; ; await sleep(VOTERS_POLL_MS)) {
    for (const { id, url } of voters) {
      monitor.board.update(id, { place: url?.replace(/^\w+:\/\//, '') });
      if (followed.has(id)) continue;
      const removal = new AbortController();
      followed.set(id, removal);
      void follow(monitor, id, removal.signal);
    }
    for (const [id, removal] of followed) {
      if (voters.some((voter) => voter.id === id)) continue;
      removal.abort();
      followed.delete(id);
      monitor.board.remove(id);
    }
    const latest = document.hidden ? [] : await fetchVoters();
    if (latest.length > 0) voters = latest;
  }
}
