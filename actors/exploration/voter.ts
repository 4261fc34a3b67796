import type { ReplicaEvent } from '../../machines/events.ts';
import { commandFor, foundingMembership, idsOf, memberWithId } from '../../machines/membership.ts';
import { holds } from '../../machines/proposer/slot-window.ts';
import type { Epoch, ReplicaId } from '../../machines/vocabulary.ts';
import { type Bounds, foundersOf, type VoterBounds } from './bounds.ts';
import { type ConsensusMachines, type Host, hostOf } from './host.ts';
import type { ActionTable, RecordedAction, Submission } from './recorded-actions.ts';
import { type Disk, Turn, type VoterParts } from './turn.ts';

/** What can happen to a voter: an action reaches it, or something of its own. */
export type Move =
  | RecordedAction
  | { type: 'tick' | 'timeout' | 'rejected' | 'submit' | 'stored' }
  /** Decided slots are not synced, so any number of them may survive. */
  | { type: 'restart'; keptSlots: number };

export interface VoterState extends VoterParts {
  id: number;
  results: Map<Move, MoveResult | null>;
}

interface MoveResult {
  state: VoterState;
  actions: RecordedAction[];
}

const EMPTY_DISK: Disk = { trust: { ballot: 0, through: 0 }, votes: [], log: [] };

/** The production proposer, acceptor, learner and certifier of one voter, with a disk and without a clock. */
export class Voter {
  readonly id: ReplicaId;
  readonly ownMoves: Move[];
  readonly #bounds: Bounds;
  readonly #own: VoterBounds;
  readonly #actions: ActionTable;
  readonly #host: Host;
  readonly #lives: [first: string, second: string];
  readonly #states = new Map<string, VoterState>();

  constructor(id: ReplicaId, bounds: Bounds, machines: ConsensusMachines, actions: ActionTable) {
    this.id = id;
    this.#bounds = bounds;
    this.#own = bounds.voters[id] ?? { campaigns: 0 };
    this.#actions = actions;
    this.#lives = [`v${id}`, `v${id}again`];
    this.#host = hostOf(id, this.#lives[0], bounds, machines);
    const restarts = { none: 0, lost: 1, kept: bounds.slots + 1 }[this.#own.restart?.memory ?? 'none'];
    this.ownMoves = [
      ...(['timeout', 'rejected', 'submit', 'stored'] as const).map((type) => ({ type })),
      ...(bounds.resends ? [{ type: 'tick' } as const] : []),
      ...Array.from({ length: restarts }, (_, keptSlots): Move => ({ type: 'restart', keptSlots })),
    ];
  }

  /** As a founder, just able to vote, or as a joiner with an empty log. */
  start(): VoterState {
    const isFounder = this.id < foundersOf(this.#bounds);
    const disk = this.#own.restart?.memory === 'kept' ? EMPTY_DISK : null;
    const turn = this.#boot(this.#lives[0], isFounder ? 0 : null, disk);
    if (isFounder) turn.dispatch({ type: 'welcomed', trust: EMPTY_DISK.trust, votes: [], isStored: true });
    return this.#resultOf(turn).state;
  }

  /** `null` if the move cannot happen in this state. */
  apply(state: VoterState, move: Move): MoveResult | null {
    let result = state.results.get(move);
    if (result === undefined) {
      const turn = move.type === 'restart' ? this.#restart(state, move.keptSlots) : this.#take(state, move);
      result = turn && this.#resultOf(turn);
      state.results.set(move, result);
    }
    return result;
  }

  #take(state: VoterState, move: Move): Turn | null {
    const isWriting = state.unstored.length > 0;
    if (isWriting !== (move.type === 'stored')) return null;
    // Nothing is addressed to a joiner's id before it has one.
    if (state.since === null && move.type !== 'decision') return null;
    const turn = new Turn(this.#host, state);
    const { life, window, campaign } = state.proposer.context;
    switch (move.type) {
      case 'stored':
        turn.finishWrites();
        return turn;
      case 'tick':
      case 'timeout':
        turn.tick(move.type === 'timeout');
        return turn;
      case 'rejected':
        turn.dispatch({ type: 'reject', from: this.id, ballot: campaign.ballot });
        return turn;
      case 'message':
      case 'decision':
        turn.dispatch(this.#eventFor(move, life));
        return turn;
      case 'submit':
        if (!state.proposer.snapshot.matches('leading') || window.nextSlot > this.#bounds.slots) return null;
        turn.submit(this.#changeFor(state) ?? { batch: `${life}@0#${window.nextSlot}` });
        return turn;
      default:
        return null;
    }
  }

  /** The change that the bounds give this leader, unless it is in force or under way. */
  #changeFor({ proposer, certifier }: VoterState): Submission | undefined {
    const ids = this.#host.boundsOf(proposer.context).changesTo;
    const present = certifier.context.membership ?? foundingMembership(proposer.context.voters.map(String));
    if (!ids || ids.join() === idsOf(present).join()) return undefined;
    const { epoch, nextId } = present;
    const voters = ids.map((id) => memberWithId(present, id) ?? { id, address: `${id}`, since: epoch + 1 });
    const batch = commandFor(present, { voters, nextId });
    return holds(proposer.context.window, batch) ? undefined : { batch, change: { epoch, voters: ids } };
  }

  /** Stands in for the catch-up server, and for the recovery machine's handling of a welcome. */
  #eventFor(action: Extract<RecordedAction, { type: 'message' | 'decision' }>, life: string): ReplicaEvent {
    if (action.type === 'decision') {
      const { slot, value } = action;
      return { type: 'entries', from: this.id, first: slot, values: [value], decided: slot };
    }
    const { message, from } = action;
    if (message.type !== 'welcome' || message.life !== life) return { ...message, from };
    return {
      type: 'welcomed',
      trust: { ballot: message.ballot, through: message.through },
      votes: [],
      isStored: false,
    };
  }

  #restart({ proposer, since, disk }: VoterState, keptSlots: number): Turn | null {
    const life = this.#lives[1];
    if (since === null || proposer.context.life === life || keptSlots > (disk?.log.length ?? 0)) return null;
    const turn = this.#boot(life, since, null);
    if (disk) {
      turn.dispatch({
        type: 'entries',
        from: this.id,
        first: 1,
        values: disk.log.slice(0, keptSlots),
        decided: keptSlots,
      });
      turn.dispatch({ type: 'welcomed', trust: disk.trust, votes: disk.votes, isStored: true });
    } else {
      for (const to of this.#host.peers)
        turn.actions.push({ type: 'message', from: this.id, to, message: { type: 'rejoin', life } });
    }
    return turn;
  }

  #boot(life: string, since: Epoch | null, disk: Disk | null): Turn {
    const { proposer, acceptor, learner, certifier } = this.#host;
    const { slots } = this.#bounds;
    const tuning = { windowSize: slots, batchBytes: 1, patienceTicks: 2 };
    return new Turn(this.#host, {
      proposer: proposer.start({ id: this.id, voters: foundersOf(this.#bounds), life, ...tuning }),
      acceptor: acceptor.start({ life }),
      learner: learner.start({ subscribes: false }),
      certifier: certifier.start({}),
      since,
      disk,
      unstored: [],
    });
  }

  #resultOf({ parts, actions }: Turn): MoveResult {
    const { proposer, acceptor, learner, certifier, since, disk, unstored } = parts;
    const machines = `${proposer.id} ${acceptor.id} ${learner.id} ${certifier.id}`;
    const key = `${machines} ${since} ${disk ? JSON.stringify([disk, unstored]) : ''}`;
    const state = this.#states.get(key) ?? { ...parts, id: this.#states.size, results: new Map() };
    this.#states.set(key, state);
    return { state, actions: [...new Set(actions.map((action) => this.#actions.intern(action)))] };
  }
}
