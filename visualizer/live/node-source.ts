import * as v from 'valibot';
import { Report } from '../../actors/observation/report.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Monitor } from './monitor.ts';

const POLL_MS = 250;
const RETRY_MS = 1000;

/** What the command that serves this page was told to watch. Without voters, the page simulates. */
const Target = v.object({ voters: v.array(v.nullable(v.string())) });

const Answer = v.union([
  v.object({ cursor: v.number(), reports: v.array(Report) }),
  v.object({ absence: v.object({ word: v.string(), detail: v.string() }) }),
]);

const OTHER_VERSION = { word: 'unreadable', detail: 'It runs another version of paxos-stm than this page.' };
const SERVER_GONE =
  'The paxos-stm command that serves this page does not answer. Start it again, then reload.';

const sleep = (delayMs: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, delayMs));

/** The address of each voter's client port, by id. */
export async function fetchVoters(): Promise<(string | null)[]> {
  try {
    return v.parse(Target, await (await fetch('target.json')).json()).voters;
  } catch {
    // Any static server can host the simulation.
    return [];
  }
}

/** Asks only after the last answer, and not from a hidden tab, so nothing can pile up anywhere. */
async function follow(monitor: Monitor, id: ReplicaId): Promise<never> {
  for (let cursor = 0; ; await sleep(POLL_MS)) {
    if (document.hidden) continue;
    const body: unknown = await fetch(`reports?replica=${id}&cursor=${cursor}`)
      .then((response) => response.json())
      .catch(() => undefined);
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

export function watchVoters(monitor: Monitor, voters: readonly (string | null)[]): void {
  for (const [id, address] of voters.entries()) {
    monitor.board.update(id, { place: address?.replace(/^\w+:\/\//, '') });
    void follow(monitor, id);
  }
}
