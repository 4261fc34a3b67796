import * as v from 'valibot';
import { NetworkError, PaxosStmError } from '../../../actors/errors.ts';
import { askVoter } from './ask-voter.ts';
import { type CurrentVoter, currentVoters } from './current-voters.ts';
import type { Target } from './target.ts';

/** The part of `Status` that the commands use. The rest is passed on as it came. */
export const VoterStatus = v.looseObject({
  id: v.nullable(v.number()),
  phase: v.string(),
  reason: v.nullable(v.string()),
  role: v.string(),
  leader: v.nullable(v.number()),
  applied: v.number(),
  checkpointed: v.number(),
  commits: v.number(),
  aborts: v.number(),
  clusterId: v.nullable(v.string()),
  failureModel: v.string(),
  members: v.array(v.string()),
  /** Release 1 does not say. */
  voters: v.optional(v.array(v.object({ id: v.number(), address: v.string(), lag: v.nullable(v.number()) }))),
});
export type VoterStatus = v.InferOutput<typeof VoterStatus>;

/** What one voter said of itself, or why it did not. */
export interface StatusReport {
  id: number | null;
  url: string;
  status?: VoterStatus;
  error?: PaxosStmError;
}

const reportOf = (id: number | null, url: string, target: Target): Promise<StatusReport> =>
  askVoter(`${url}/status`, VoterStatus, target).then(
    (status) => ({ id: status.id, url, status }),
    (error) => ({ id, url, error }),
  );

/** Asks the voters for their status: those that the user named, or else today's. Never rejects. */
export async function survey(target: Target): Promise<StatusReport[]> {
  const urls = target.voters.map(({ url }) => url);
  const [reports, current] = await Promise.all([
    Promise.all(target.voters.map(({ id, url }) => reportOf(id, url, target))),
    target.isExplicit ? undefined : currentVoters(urls, target),
  ]);
  const isAsConfigured = current?.epoch === 0 && target.voters.every(({ id }) => id !== null);
  if (!current || isAsConfigured) return reports;

  async function reportOn({ id, address, url }: CurrentVoter): Promise<StatusReport[]> {
    const earlier = reports.find(({ status }) => status?.id === id) ?? reports.find((one) => one.url === url);
    if (earlier) return [{ ...earlier, id }];
    if (url !== undefined) return url === null ? [] : [await reportOf(id, url, target)];
    const error = new NetworkError(
      'The voters that answer have had no link to it, and do not know its client port.',
    );
    return [{ id, url: address, error }];
  }
  return (await Promise.all(current.voters.map(reportOn))).flat();
}

/** The report that is most likely to be up to date. */
export function bestOf(reports: StatusReport[]): (StatusReport & { status: VoterStatus }) | undefined {
  const rankOf = ({ phase, role }: VoterStatus): number =>
    phase === 'running' ? 1 + Number(role === 'leader') : 0;
  return reports
    .flatMap(({ status, ...report }) => (status?.clusterId ? [{ ...report, status }] : []))
    .sort((a, b) => rankOf(b.status) - rankOf(a.status) || b.status.applied - a.status.applied)[0];
}

/** One sentence for each voter that is not simply running. */
export function troublesIn(reports: StatusReport[]): string[] {
  return reports.flatMap(({ id, url, status, error }) => {
    const trouble = error?.message ?? status?.reason;
    return trouble ? [`${id === null ? url : `Replica ${id} (${url})`}: ${trouble}`] : [];
  });
}

/** The error for a cluster that cannot serve a command. A refusal counts first, since waiting cures none. */
export function unavailable(headline: string, reports: StatusReport[]): PaxosStmError {
  const refusal = reports.find(({ error }) => error && error.code !== 'NETWORK_FAILED')?.error;
  return new PaxosStmError(refusal?.code ?? 'UNAVAILABLE', headline);
}

/** Like `unavailable`, with a line for each voter's trouble. */
export const unavailableBecause = (headline: string, reports: StatusReport[]): PaxosStmError =>
  unavailable([headline, ...troublesIn(reports)].join('\n'), reports);
