import type { CertifierInput } from '../../../machines/certifier/certifier.ts';
import { MAX_OUTSTANDING, MAX_SESSIONS, type SessionTable } from '../../../machines/certifier/sessions.ts';
import { type Effect, type EventOf, tell } from '../../../machines/events.ts';
import { isSame } from '../notation.ts';
import { type Rulebook, ruleMakers } from '../rulebook.ts';
import { changeIn } from './changes.ts';
import { bornAt, splitBatch } from './common.ts';

interface Counted {
  session: string;
  sequence: number;
  slot: number;
  verdicts: { judged?: number; aborted: number[] } | null;
}

/** Unlike the machine, the rules forget nothing: they work from every batch that ever counted. */
export interface CertifierFacts {
  maxSessions: number;
  slot: number;
  counted: Counted[];
  /** What the last checkpoint had forgotten already. */
  evictedThrough: number;
  /** The slot that ended each epoch so far. */
  endSlots: number[];
}

/** The table that a history calls for: the sessions used most lately, with their latest verdicts. */
function tableOf({ counted, maxSessions, evictedThrough }: CertifierFacts): SessionTable {
  const latest = counted.filter(
    (batch) => batch === counted.findLast(({ session }) => session === batch.session),
  );
  return {
    records: latest.slice(-maxSessions).map(({ session, sequence, slot }) => ({
      session,
      next: sequence + 1,
      lastSlot: slot,
      verdicts: counted
        .flatMap((batch) =>
          batch.session === session && batch.verdicts
            ? [{ sequence: batch.sequence, ...batch.verdicts }]
            : [],
        )
        .slice(-MAX_OUTSTANDING),
    })),
    evictedThrough: Math.max(evictedThrough, ...latest.slice(0, -maxSessions).map(({ slot }) => slot)),
  };
}

function fateOf(facts: CertifierFacts, batch: string): 'counts' | 'expired' | 'skipped' {
  const { session, sequence } = splitBatch(batch);
  const { records, evictedThrough } = tableOf(facts);
  if (records.every((record) => record.session !== session) && bornAt(session) < evictedThrough)
    return 'expired';
  const earlier = facts.counted.filter((other) => other.session === session);
  return sequence === earlier.length ? 'counts' : 'skipped';
}

/** Adds the slot's batches to `facts`, and returns what has to be done about them. */
function countSlot(facts: CertifierFacts, { slot, value }: EventOf<'decided'>): Effect[] {
  facts.slot = slot;
  return value.flatMap((batch): Effect[] => {
    const [command, argument] = batch.split('!');
    if (command === 'voters') return [];
    if (command === 'format') return [{ type: 'raiseFormat', format: Number(argument) }];
    if (command === 'collect') return [{ type: 'collect' }];
    if (command === 'limit') return [{ type: 'setLimit', bytes: Number(argument) }];
    const { session, sequence } = splitBatch(batch);
    if (batch.startsWith('_')) return [{ type: 'certify', slot, batch }];
    const fate = fateOf(facts, batch);
    if (fate !== 'counts') return fate === 'expired' ? [tell({ type: 'expired', session, slot })] : [];
    facts.counted.push({ session, sequence, slot, verdicts: null });
    return [{ type: 'certify', slot, batch }];
  });
}

const historyIn = ({ records }: SessionTable): Counted[] =>
  records.flatMap(({ session, next, lastSlot, verdicts }) =>
    Array.from({ length: next }, (_, sequence) => ({
      session,
      sequence,
      slot: lastSlot,
      verdicts: verdicts.find((verdict) => verdict.sequence === sequence) ?? null,
    })),
  );

const { must, insist } = ruleMakers<CertifierFacts>();

export const certifierRules: Rulebook<CertifierInput, CertifierFacts> = {
  begin: ({ maxSessions = MAX_SESSIONS }) => ({
    maxSessions,
    slot: 0,
    counted: [],
    evictedThrough: 0,
    endSlots: [],
  }),

  record(facts, event) {
    if (event.type === 'decided') countSlot(facts, event);
    if (event.type === 'decided' && changeIn(facts.endSlots.length, event.value))
      facts.endSlots.push(event.slot);
    for (const { batch, ...verdicts } of event.type === 'certified' ? event.verdicts : []) {
      const counted = facts.counted.find(({ session, sequence }) => `${session}#${sequence}` === batch);
      if (counted) counted.verdicts = verdicts;
    }
    if (event.type === 'installed') {
      facts.slot = event.slot;
      facts.endSlots = [...(event.membership?.endSlots ?? [])];
      facts.counted = historyIn(event.sessions);
      facts.evictedThrough = event.sessions.evictedThrough;
    }
  },

  rules: [
    must(
      "certifies each batch once and in its origin's order, unless its session has expired, and obeys commands in their place",
      'decided',
      ({ event, before }) => [
        ...countSlot(structuredClone(before), event),
        { type: 'finishSlot', slot: event.slot },
      ],
    ),
    must(
      'changes the voters by the first command of a slot that names the epoch of that slot, and by no other',
      'decided',
      ({ event, before, after: { endSlots } }) => {
        const change = changeIn(before.endSlots.length, event.value);
        return (
          change && [
            tell({ type: 'votersChanged', membership: { ...change, epoch: endSlots.length, endSlots } }),
          ]
        );
      },
    ),
    must(
      'takes the voters from a checkpoint of a later epoch',
      'installed',
      ({ event: { membership }, before }) =>
        membership &&
        membership.epoch > before.endSlots.length && [tell({ type: 'votersChanged', membership })],
    ),
    insist(
      'keeps the latest sessions and verdicts for its checkpoints',
      'any',
      ({ before, after }) => after.counted.length + before.counted.length > 0,
      ({ after, snapshot }) => isSame(snapshot.context.sessions, tableOf(after)),
    ),
  ],
};
