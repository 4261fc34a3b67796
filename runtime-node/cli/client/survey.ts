import * as v from 'valibot';
import { PaxosStmError } from '../../../actors/errors.ts';
import { askVoter } from './ask-voter.ts';
import type { Target } from './target.ts';

/** The part of `Status` that the commands use. The rest is passed on as it came. */
const statusSchema = v.looseObject({
  id: v.number(),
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
});

/** What one voter said of itself, or why it did not. */
export interface StatusReport {
  id: number | null;
  url: string;
  status?: v.InferOutput<typeof statusSchema>;
  error?: PaxosStmError;
}

/** Asks every voter for its status. Never rejects. */
export function survey(target: Target): Promise<StatusReport[]> {
  return Promise.all(
    target.voters.map(({ id, url }) =>
      askVoter(`${url}/status`, statusSchema, target).then(
        (status) => ({ id: status.id, url, status }),
        (error) => ({ id, url, error }),
      ),
    ),
  );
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
