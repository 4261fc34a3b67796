import type { AcceptorContext } from '../../machines/acceptor.ts';
import type { CertifierContext } from '../../machines/certifier/certifier.ts';
import type { AcceptorEntry, Effect, EffectOf, ReplicaEvent, Trust } from '../../machines/events.ts';
import type { LearnerContext } from '../../machines/learner.ts';
import { idsOf, type Membership, memberWithId } from '../../machines/membership.ts';
import type { Message } from '../../machines/messages.ts';
import type { Campaign } from '../../machines/proposer/campaign.ts';
import type { ProposerContext } from '../../machines/proposer/rules.ts';
import { type Epoch, floorOf, type Value, type Vote } from '../../machines/vocabulary.ts';
import type { Host } from './host.ts';
import type { MachineState } from './machine-graph.ts';
import { type ActionContent, questionsClosedBy, type Submission } from './recorded-actions.ts';

/** These keep a leader in office, unseat it or ask for slots. Here all that can happen without them. */
const UNNEEDED_MESSAGES: ReadonlySet<Message['type']> = new Set(['support', 'reject', 'fetch', 'progress']);

export interface Disk {
  trust: Trust;
  votes: Vote[];
  log: Value[];
}

export interface VoterParts {
  proposer: MachineState<ProposerContext>;
  acceptor: MachineState<AcceptorContext>;
  learner: MachineState<LearnerContext>;
  certifier: MachineState<CertifierContext>;
  /** The epoch in which it became a voter. `null` while it has not. */
  since: Epoch | null;
  /** `null` when nothing will ever read it. Writes are then stored at once. */
  disk: Disk | null;
  unstored: AcceptorEntry[];
}

function withEntry(disk: Disk, entry: AcceptorEntry): Disk {
  const trust = {
    ballot: entry.ballot,
    through: entry.type === 'trusted' ? entry.through : disk.trust.through,
  };
  if (entry.type !== 'voted') return { ...disk, trust };
  const { slot, ballot, value } = entry;
  return {
    ...disk,
    trust,
    votes: [...disk.votes.filter((vote) => vote.slot !== slot), { slot, ballot, value }],
  };
}

/** One event and all that follows from it inside a voter, in the order that the replica's engine keeps. */
export class Turn {
  readonly parts: VoterParts;
  readonly actions: ActionContent[] = [];
  readonly #host: Host;
  /** The proposer's campaign when the turn began. */
  readonly #campaign: Campaign;
  readonly #queue: ReplicaEvent[] = [];

  constructor(host: Host, { proposer, acceptor, learner, certifier, since, disk, unstored }: VoterParts) {
    this.#host = host;
    this.#campaign = proposer.context.campaign;
    this.parts = { proposer, acceptor, learner, certifier, since, disk, unstored };
  }

  dispatch(event: ReplicaEvent): void {
    this.#queue.push(event);
    this.#settle();
  }

  submit({ batch, change }: Submission): void {
    const { id } = this.#host;
    this.actions.push({ type: 'submission', by: id, batch, change });
    this.dispatch({ type: 'forward', from: id, batch, size: 1, relayed: false });
    this.dispatch({ type: 'flush' });
  }

  /** Time is not counted: a tick either is the last before the proposer's timeout, or is not. */
  tick(isTimeUp: boolean): void {
    const { to, effects } = this.#host.proposer.step(
      this.parts.proposer,
      { type: 'tick' },
      { ticksLeft: isTimeUp ? 1 : 2 },
    );
    this.parts.proposer = to;
    for (const effect of effects) this.#perform(effect);
    this.#settle();
  }

  finishWrites(): void {
    const { parts } = this;
    for (const entry of parts.unstored) {
      parts.disk &&= withEntry(parts.disk, entry);
      if (entry.type !== 'voted') continue;
      const { slot, ballot, value } = entry;
      this.actions.push({ type: 'vote', by: this.#host.id, vote: { slot, ballot, value } });
    }
    parts.unstored = [];
    this.dispatch({ type: 'stored', write: parts.acceptor.context.lastWrite });
  }

  #settle(): void {
    const { parts } = this;
    for (const event of this.#queue) {
      const proposer = this.#host.proposer.step(parts.proposer, event);
      const acceptor = this.#host.acceptor.step(parts.acceptor, event);
      const learner = this.#host.learner.step(parts.learner, event);
      Object.assign(parts, { proposer: proposer.to, acceptor: acceptor.to, learner: learner.to });
      for (const { effects } of [proposer, acceptor, learner])
        for (const effect of effects) this.#perform(effect);
      if (event.type === 'decided') this.#certify(event);
      if (event.type === 'votersChanged') this.#adopt(event.membership);
    }
    this.#queue.length = 0;
    if (!parts.disk && parts.unstored.length > 0) this.finishWrites();
  }

  #certify(decision: ReplicaEvent): void {
    const { to, effects } = this.#host.certifier.step(this.parts.certifier, decision);
    this.parts.certifier = to;
    for (const effect of effects) this.#perform(effect);
  }

  /** Stands in for the recovery machine, which passes a change on and lets a joiner vote. */
  #adopt(membership: Membership): void {
    const { parts } = this;
    const { id } = this.#host;
    const { epoch, endSlots } = membership;
    const listedSince = memberWithId(membership, id)?.since;
    const isRemoved = parts.since !== null && epoch >= parts.since && listedSince !== parts.since;
    this.#queue.push({ type: 'reconfigured', id, epoch, voters: idsOf(membership), endSlots, isRemoved });
    if (parts.since !== null || listedSince === undefined) return;
    const trust = { ballot: floorOf(listedSince), through: 0 };
    parts.since = listedSince;
    parts.disk &&= { ...parts.disk, trust };
    this.#queue.push({ type: 'welcomed', trust, votes: [], isStored: true });
  }

  #perform(effect: Effect): void {
    const { parts } = this;
    if (effect.type === 'send') this.#send(effect);
    if (effect.type === 'store') parts.unstored = [...parts.unstored, effect.entry];
    if (effect.type !== 'tell') return;
    this.#queue.push(effect.signal);
    if (effect.signal.type !== 'decided') return;
    const { slot, value } = effect.signal;
    this.actions.push({ type: 'decision', slot, value });
    parts.disk &&= { ...parts.disk, log: [...parts.disk.log, value] };
  }

  #send({ to, message }: EffectOf<'send'>): void {
    const { id, peers, slots, probeReaches, losesLateMessages } = this.#host;
    const { context } = this.parts.proposer;
    if (UNNEEDED_MESSAGES.has(message.type)) return;
    if (message.type === 'probe' && !probeReaches(context, id)) return;
    const closed = losesLateMessages ? questionsClosedBy(message, this.#campaign, slots) : [];
    for (const question of closed) this.actions.push({ type: 'closure', question });
    if (to === id || to === 'voters') this.#queue.push({ ...message, from: id });
    for (const peer of peers) {
      if (message.type === 'probe' && !probeReaches(context, peer)) continue;
      if (to === peer || to === 'voters' || to === 'others')
        this.actions.push({ type: 'message', from: id, to: peer, message });
    }
  }
}
