import type { Effect, ReplicaEvent } from '../../machines/events.ts';
import type { Member } from '../../machines/membership.ts';
import { type Ballot, type BatchId, epochOf, isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Engine, Observer } from '../replica/engine/engine.ts';
import { type Epochs, isSameVoter, type VoterName } from './epochs.ts';

/** Whom a replica takes itself for. One that is no voter has an id that no voter has. */
export const voterNameOf = ({ system }: Engine): VoterName => system.snapshotOf('recovery').context;

const describe = (voters: readonly Member[]): string =>
  `[${voters.map(({ id, address }) => `${id} at ${address}`).join(', ')}]`;

const isProbe = (effect: Effect): boolean => effect.type === 'send' && effect.message.type === 'probe';

/** Checks that only the voters of an epoch take part in it, and that they change as they were asked to. */
export class VoterInvariants {
  readonly #epochs: Epochs;
  readonly #report: (violation: string) => void;

  constructor(epochs: Epochs, report: (violation: string) => void) {
    this.#epochs = epochs;
    this.#report = report;
    epochs.listeners.add((before, after) => this.#checkChange(before, after));
  }

  observerOf(id: ReplicaId, engine: Engine): Observer {
    return {
      step: (machine, event, effects) => {
        if (event.type === 'loaded') this.#epochs.noteToken(event.token, id);
        if (machine === 'proposer' && effects.some(isProbe)) this.#checkCampaign(id, engine, event);
        for (const effect of effects) {
          if (machine === 'recovery' && effect.type === 'send' && effect.message.type === 'forward')
            this.#checkRequest(id, engine, effect.message.batch);
          else this.#check(id, engine, effect);
        }
      },
    };
  }

  #check(id: ReplicaId, engine: Engine, effect: Effect): void {
    const epochs = this.#epochs;
    if (effect.type === 'store' && effect.entry.type !== 'trusted') {
      this.#checkPart(id, engine, effect.entry.ballot, effect.entry.type);
    } else if (effect.type === 'send' && effect.message.type === 'prepare') {
      this.#checkPart(id, engine, effect.message.ballot, 'campaigned');
    } else if (effect.type === 'send' && effect.message.type === 'commit') {
      epochs.established = Math.max(epochs.established, epochOf(effect.message.ballot));
    } else if (effect.type === 'tell' && effect.signal.type === 'votersChanged') {
      const { epoch, voters } = effect.signal.membership;
      const [claimed, known] = [describe(voters), describe(epochs.votersOf(epoch))];
      if (claimed !== known)
        this.#report(`Replica ${id} has ${claimed} as the voters of epoch ${epoch}, which were ${known}.`);
    } else if (effect.type === 'leave') {
      const name = voterNameOf(engine);
      if (name.since > epochs.established || epochs.lists(name, epochs.established))
        this.#report(`Replica ${id} left before the others had a leader without it.`);
    }
  }

  #checkRequest(id: ReplicaId, engine: Engine, batch: BatchId): void {
    const epochs = this.#epochs;
    const name = voterNameOf(engine);
    if (epochs.noteProposal(batch) && isVoter(name.id) && !epochs.lists(name))
      this.#report(`Replica ${id} asked for a change of the voters, though it is no longer one of them.`);
  }

  #checkPart(id: ReplicaId, engine: Engine, ballot: Ballot, deed: string): void {
    if (!this.#epochs.lists(voterNameOf(engine), epochOf(ballot)))
      this.#report(`Replica ${id} ${deed} under ballot ${ballot}, though it is no voter of that epoch.`);
  }

  #checkCampaign(id: ReplicaId, { system }: Engine, event: ReplicaEvent): void {
    if (!('from' in event) || event.type === 'installed') return;
    const { epoch } = system.snapshotOf('proposer').context;
    if (!this.#epochs.votersFrom(epoch).some((voters) => voters.some((voter) => voter.id === event.from)))
      this.#report(
        `Replica ${id} began a campaign on the ${event.type} of ${event.from}, which is no voter.`,
      );
  }

  /** A replica that joins takes the place of any voter at its address, so that none is left behind as a ghost. */
  #checkChange(before: readonly Member[], after: readonly Member[]): void {
    const epochs = this.#epochs;
    const missingFrom = (voters: readonly Member[], others: readonly Member[]): Member[] =>
      others.filter((other) => !voters.some((voter) => isSameVoter(voter, other)));
    const [added, dropped] = [missingFrom(before, after), missingFrom(after, before)];
    const isGenuine = (voter: Member): boolean =>
      voter.since === epochs.latest &&
      epochs.machineOf(voter) !== undefined &&
      !before.some(({ token }) => token === voter.token) &&
      dropped.every(({ address }) => address === voter.address);
    const sharesAddress = new Set(after.map(({ address }) => address)).size < after.length;
    if (added.length > 1 || !added.every(isGenuine) || sharesAddress)
      this.#report(
        `The voters ${describe(before)} became ${describe(after)}, which no replica could ask for.`,
      );
  }
}
