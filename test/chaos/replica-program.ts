// One replica in a process of its own, which does what its parent asks over IPC.
import { once } from 'node:events';
import { Socket } from 'node:net';
import { MembershipError } from '../../actors/errors.ts';
import { perform, type Request } from '../../actors/simulation/soak/workload.ts';
import { createReplica } from '../../runtime-node/create-replica.ts';
import type { ReplicaOptions } from '../../runtime-node/options.ts';

export interface Assignment {
  options: ReplicaOptions;
  /** A voter lets in the clients that present this. */
  token: string;
  detours: Record<number, number>;
}

/** A change of the voters or of the leader. The id is a voter's. */
export interface Change {
  call: 'removeVoter' | 'transferLeadership';
  id: number;
}

export type Question = Request | Change | 'state';

/** All voters must be given the same addresses, so this is the one place to put a relay in a single link. */
function takeDetours(detours: Assignment['detours']): void {
  const { connect } = Socket.prototype;
  Socket.prototype.connect = function (...args) {
    const [target] = args.flat();
    if (target?.port in detours) target.port = detours[target.port];
    return connect.apply(this, args);
  };
}

process.on('disconnect', () => process.exit());
process.send('listening');
const [{ options, token, detours }]: Assignment[] = await once(process, 'message');
takeDetours(detours);
const stm = createReplica(
  options.connect ? { ...options, token } : { ...options, authorize: (given) => given === token && 'write' },
);

/** Resolves with false if it is refused, as it may be while links are cut. Any other error ends the process. */
async function change({ call, id }: Change): Promise<boolean> {
  try {
    await stm[call](id);
    return true;
  } catch (error) {
    if (error instanceof MembershipError) return false;
    throw error;
  }
}

async function answer(question: Question) {
  if (question === 'state') return { ...stm.status(), hash: stm.stateHash() };
  if ('call' in question) return change(question);
  const { timeoutMs } = question;
  return perform(stm, question, timeoutMs === null ? undefined : AbortSignal.timeout(timeoutMs));
}

process.on('message', async ({ number, question }) =>
  process.send({ number, answer: await answer(question) }),
);
stm.onStatus(({ phase, reason }) => {
  if (phase !== 'failed') return;
  console.error(reason);
  process.exit(1);
});
await stm.start();
process.send('started');
