import type { Received } from '../../../machines/messages.ts';
import { type Ballot, isVoter, type ReplicaId, type Slot } from '../../../machines/vocabulary.ts';

interface Report {
  /** How far the voter was ahead of this replica when its word arrived. Negative if it was behind. */
  lead: number;
  leaderBallot: Ballot;
  ageTicks: number;
}

/** How far the voters have got, from what each says on every tick. */
export class PeerProgress {
  readonly #reports = new Map<ReplicaId, Report>();
  readonly #patienceTicks: number;

  constructor(patienceTicks: number) {
    this.#patienceTicks = patienceTicks;
  }

  note({ from, decided, ballot }: Received<'progress'>, applied: Slot): void {
    if (isVoter(from))
      this.#reports.set(from, { lead: decided - applied, leaderBallot: ballot, ageTicks: 0 });
  }

  forget(peer: ReplicaId): void {
    this.#reports.delete(peer);
  }

  tick(): void {
    for (const [peer, report] of this.#reports)
      if (++report.ageTicks > this.#patienceTicks) this.forget(peer);
  }

  get hearsNobody(): boolean {
    return this.#reports.size === 0;
  }

  /** The slots that this replica lacks of those that the furthest voter has. */
  get ownLag(): number {
    let lag = 0;
    for (const { lead } of this.#reports.values()) lag = Math.max(lag, lead);
    return lag;
  }

  /** The same for a peer, or `null` if it is silent. */
  lagOf(peer: ReplicaId): number | null {
    const report = this.#reports.get(peer);
    return report ? this.ownLag - report.lead : null;
  }

  /** The peers that follow the leader under `ballot`, those furthest along first. */
  followersOf(ballot: Ballot): ReplicaId[] {
    return [...this.#reports]
      .filter(([, { leaderBallot }]) => leaderBallot === ballot)
      .sort(
        ([a, first], [b, second]) => second.lead - first.lead || first.ageTicks - second.ageTicks || a - b,
      )
      .map(([peer]) => peer);
  }
}
