import { assign, emit, enqueueActions, setup } from 'xstate';
import { type Effect, type EventOf, eventOf, tell } from '../events.ts';
import { isChange, type Membership, membershipAfter } from '../membership.ts';
import { type BatchId, parseBatchId, READER_MARK, type Slot } from '../vocabulary.ts';
import { effectOfCommand, isCommand } from './commands.ts';
import {
  admit,
  areAllNext,
  hasExpired,
  MAX_SESSIONS,
  NO_SESSIONS,
  type SessionTable,
  turnOf,
  withVerdicts,
} from './sessions.ts';

export interface CertifierInput {
  /** Part of the replicated rules, so the same on all replicas. Small values are for exploration. */
  maxSessions?: number;
}

export interface CertifierContext {
  maxSessions: number;
  slot: Slot;
  /** The batches of `slot` that have yet to be looked at. */
  remaining: BatchId[];
  sessions: SessionTable;
  /** `null` while the founders vote. */
  membership: Membership | null;
}

export type CertifierEvent = EventOf<'decided' | 'certified' | 'installed'>;

function batchOf({ remaining: [batch] }: CertifierContext): BatchId {
  if (batch === undefined) throw new Error('The certifier has no batch to look at.');
  return batch;
}

function decisionIn(context: CertifierContext, event: CertifierEvent): EventOf<'decided'> {
  const decision = eventOf(event, 'decided');
  if (decision.slot === context.slot + 1) return decision;
  throw new Error(`Slot ${decision.slot} was delivered after slot ${context.slot}.`);
}

/**
 * Admits each decided batch once, in its origin's order, to the rule in certification.ts.
 * Its state depends on the log alone, so it is the same on every replica.
 */
export const certifier = setup({
  types: {} as { input: CertifierInput; context: CertifierContext; events: CertifierEvent; emitted: Effect },
  guards: {
    everyBatchIsNext: ({ context, event }) => areAllNext(context.sessions, eventOf(event, 'decided').value),
    slotIsExhausted: ({ context }) => context.remaining.length === 0,
    batchIsChange: ({ context }) => isChange(batchOf(context)),
    batchIsCommand: ({ context }) => isCommand(batchOf(context)),
    batchIsReaders: ({ context }) => batchOf(context).startsWith(READER_MARK),
    sessionHasExpired: ({ context }) => hasExpired(context.sessions, parseBatchId(batchOf(context)).session),
    batchIsDuplicate: ({ context }) => turnOf(context.sessions, batchOf(context)) === 'past',
    batchOvertookAnother: ({ context }) => turnOf(context.sessions, batchOf(context)) === 'later',
  },
  actions: {
    certifyAll: enqueueActions(({ context, event, enqueue }) => {
      const { slot, value } = decisionIn(context, event);
      const sessions = value.reduce(
        (table, batch) => admit(table, batch, slot, context.maxSessions),
        context.sessions,
      );
      enqueue.assign({ slot, sessions });
      for (const batch of value) enqueue.emit({ type: 'certify', slot, batch });
    }),
    openSlot: assign(({ context, event }) => {
      const { slot, value } = decisionIn(context, event);
      return { slot, remaining: value };
    }),
    changeVoters: enqueueActions(({ context, enqueue }) => {
      const membership = membershipAfter(context.membership, context.slot, context.remaining);
      if (!membership || membership === context.membership) return;
      enqueue.assign({ membership });
      enqueue.emit(tell({ type: 'votersChanged', membership }));
    }),
    certifyBatch: enqueueActions(({ context, enqueue }) => {
      const { slot, sessions, maxSessions, remaining } = context;
      const batch = batchOf(context);
      enqueue.assign({ sessions: admit(sessions, batch, slot, maxSessions), remaining: remaining.slice(1) });
      enqueue.emit({ type: 'certify', slot, batch });
    }),
    certifyUncounted: emit(
      ({ context }): Effect => ({ type: 'certify', slot: context.slot, batch: batchOf(context) }),
    ),
    obeyCommand: emit(({ context }): Effect => effectOfCommand(batchOf(context))),
    skipBatch: assign({ remaining: ({ context }) => context.remaining.slice(1) }),
    announceExpiry: emit(({ context }) =>
      tell({ type: 'expired', session: parseBatchId(batchOf(context)).session, slot: context.slot }),
    ),
    finishSlot: emit(({ context }): Effect => ({ type: 'finishSlot', slot: context.slot })),
    rememberVerdicts: assign(({ context, event }) => ({
      sessions: eventOf(event, 'certified').verdicts.reduce(withVerdicts, context.sessions),
    })),
    adoptCheckpoint: enqueueActions(({ context, event, enqueue }) => {
      const { slot, sessions, membership = null } = eventOf(event, 'installed');
      enqueue.assign({ slot, sessions, membership });
      if (membership && membership.epoch !== context.membership?.epoch)
        enqueue.emit(tell({ type: 'votersChanged', membership }));
    }),
  },
}).createMachine({
  id: 'certifier',
  context: ({ input }) => ({
    maxSessions: input.maxSessions ?? MAX_SESSIONS,
    slot: 0,
    remaining: [],
    sessions: NO_SESSIONS,
    membership: null,
  }),
  initial: 'waiting',
  states: {
    waiting: {
      on: {
        decided: [
          // Nearly every slot is like this, and is spared a step for each of its batches.
          { guard: 'everyBatchIsNext', actions: ['certifyAll', 'finishSlot'] },
          { target: 'certifying', actions: ['openSlot', 'changeVoters'] },
        ],
        certified: { actions: 'rememberVerdicts' },
        installed: { actions: 'adoptCheckpoint' },
      },
    },
    certifying: {
      always: [
        { guard: 'slotIsExhausted', target: 'waiting', actions: 'finishSlot' },
        // A slot changes the voters once at most, which was seen to when it was opened.
        { guard: 'batchIsChange', actions: 'skipBatch' },
        { guard: 'batchIsCommand', actions: ['obeyCommand', 'skipBatch'] },
        // It is empty, so repeating it is harmless, and readers cannot crowd writers out of the table.
        { guard: 'batchIsReaders', actions: ['certifyUncounted', 'skipBatch'] },
        { guard: 'sessionHasExpired', actions: ['announceExpiry', 'skipBatch'] },
        { guard: 'batchIsDuplicate', actions: 'skipBatch' },
        // Its origin will send it again, behind the one that went missing.
        { guard: 'batchOvertookAnother', actions: 'skipBatch' },
        { actions: 'certifyBatch' },
      ],
    },
  },
});
