import { idsOf, memberWithId, obstacleToChanging } from '../../../machines/membership.ts';
import { unconfirmedVoters } from '../../../machines/recovery/change-rules.ts';
import { appliedVoters, hasDropped } from '../../../machines/recovery/voters.ts';
import { epochOf, isVoter, type ReplicaId } from '../../../machines/vocabulary.ts';
import { AccessDeniedError, MembershipError, OutcomeUnknownError } from '../../errors.ts';
import { handOver, leaderOf, successorsIn } from '../engine/hand-over.ts';
import type { Replica } from '../replica.ts';
import { listOf } from '../status/diagnosis.ts';
import { stallMsOf } from '../status/stall-monitor.ts';
import { removalOf } from '../storage/identity.ts';

export interface ChangeOptions {
  /** Ends the wait. A removal that has been proposed by then may still take effect. */
  signal?: AbortSignal;
}

/** Removes voters and moves the leadership for the callers of one replica, one request after another. */
export class VoterChanges {
  readonly #replica: Replica;
  /** The requests that have not ended, oldest first. */
  readonly #requests = new Set<object>();

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  remove(id: ReplicaId, options: ChangeOptions = {}): Promise<void> {
    return this.#inTurn('removeVoter', options, () => this.#remove(id, options.signal));
  }

  transferLeadership(id: ReplicaId | undefined, options: ChangeOptions = {}): Promise<void> {
    return this.#inTurn('transferLeadership', options, () => this.#transfer(id, options.signal));
  }

  get #recovery() {
    return this.#replica.engine.system.snapshotOf('recovery');
  }

  async #inTurn(call: string, { signal }: ChangeOptions, work: () => Promise<void>): Promise<void> {
    if (signal !== undefined && !(signal instanceof AbortSignal))
      throw new TypeError(`The signal of ${call} must be an AbortSignal.`);
    this.#requests.add(work);
    try {
      await this.#replica.conditions.until(() => this.#requests.values().next().value === work, { signal });
      signal?.throwIfAborted();
      this.#replica.throwIfEnded();
      const { context } = this.#recovery;
      if (!isVoter(context.id)) throw new AccessDeniedError(`Only a voter may call ${call}.`);
      if (hasDropped(context.directory, context)) throw removalOf(context.id);
      this.#replica.requireFormat(2, call);
      await work();
    } finally {
      this.#requests.delete(work);
    }
  }

  #checkIsVoter(id: unknown): void {
    const voters = idsOf(appliedVoters(this.#recovery.context));
    if (typeof id === 'number' && voters.includes(id)) return;
    const given = typeof id === 'string' ? JSON.stringify(id) : String(id);
    throw new MembershipError(`There is no voter with the id ${given}. The ids are ${voters.join(', ')}.`);
  }

  async #remove(id: ReplicaId, signal: AbortSignal | undefined): Promise<void> {
    const { engine, conditions } = this.#replica;
    this.#checkIsVoter(id);
    if (appliedVoters(this.#recovery.context).voters.length === 1)
      throw new MembershipError(`Replica ${id} is the only voter, and cannot be removed.`);
    if (!this.#replica.canChangeVoters)
      throw new MembershipError('The voters of this cluster are fixed. Only those in Node can change.');
    const obstacle = obstacleToChanging(appliedVoters(this.#recovery.context));
    if (obstacle) throw new MembershipError(obstacle);

    engine.notify({ type: 'removalWanted', id });
    const hasEnded = await conditions.until(() => this.#recovery.value.removal === 'idle', { signal });
    const { context, value } = this.#recovery;
    if (!memberWithId(appliedVoters(context), id)) return this.#untilSuccessorsHaveLeader(id, signal);
    if (hasDropped(context.membership, context)) throw removalOf(context.id);
    if (hasEnded) {
      const silent = listOf(unconfirmedVoters(context));
      throw new MembershipError(
        `Replica ${id} was not removed: that needs a majority of the voters, and of those that would remain, but ${silent} did not answer or lost its memory.`,
      );
    }
    engine.notify({ type: 'removalAbandoned' });
    if (value.removal === 'proposing')
      throw new OutcomeUnknownError(`the wait for the removal of replica ${id} was cut short`, {
        cause: signal?.reason,
      });
    signal?.throwIfAborted();
    this.#replica.throwIfEnded();
  }

  /** Until then the removed voter may still be needed, so its machine must not be shut down. */
  async #untilSuccessorsHaveLeader(id: ReplicaId, signal: AbortSignal | undefined): Promise<void> {
    const { engine, conditions } = this.#replica;
    const { epoch } = appliedVoters(this.#recovery.context);
    const hasLeader = (): boolean =>
      epochOf(engine.system.snapshotOf('broadcaster').context.route?.ballot ?? 0) >= epoch ||
      (id === engine.id && this.#recovery.value.membership === 'removed');
    if (await conditions.until(hasLeader, { signal })) return;
    throw new OutcomeUnknownError(
      'the voter is removed, but the others were not yet seen to go on without it',
      {
        cause: signal?.reason,
      },
    );
  }

  async #transfer(id: ReplicaId | undefined, signal: AbortSignal | undefined): Promise<void> {
    const { engine, conditions } = this.#replica;
    if (id !== undefined) this.#checkIsVoter(id);
    if (id === undefined && appliedVoters(this.#recovery.context).voters.length === 1)
      throw new MembershipError('There is only one voter, so the leadership has nowhere to go.');
    const timeoutMs = stallMsOf(this.#replica);
    await conditions.until(() => leaderOf(engine) !== null, { timeoutMs, signal });
    const before = leaderOf(engine);
    const isDone = await handOver(this.#replica, {
      successor: () => successorsIn(engine).find((voter) => id === undefined || voter === id),
      isDone: (leader) => (id === undefined ? leader !== before : leader === id),
      timeoutMs: before === null ? 0 : timeoutMs,
      signal,
    });
    if (isDone) return;
    signal?.throwIfAborted();
    this.#replica.throwIfEnded();
    const who = id === undefined ? 'No other voter took' : `Replica ${id} did not take`;
    throw new MembershipError(
      `${who} over the leadership. A successor must be up, have caught up, and reach a majority.`,
    );
  }
}
