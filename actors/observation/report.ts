import * as v from 'valibot';
import type { PreviewNode } from '../memory/describe.ts';

/** Changes whenever an older page could misread a report. */
export const REPORT_FORMAT = 1;

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const text = v.string();
const texts = v.array(text);

/** States are named by their paths, such as `routed.open`. `event` is empty for an eventless transition. */
const hop = v.object({ event: text, left: texts, entered: texts });

const machine = v.object({
  active: texts,
  /** The transitions of the last event that changed the state. */
  hops: v.array(hop),
  /** The last event that was more than a heartbeat, with the guard it passed and the actions it ran. */
  step: v.nullable(v.object({ event: text, guard: v.nullable(text), actions: texts })),
});

/** The latest of `count` messages of one type between two replicas. */
const message = v.object({ from: count, to: count, type: text, text, count, isHeartbeat: v.boolean() });

/** The verdicts of the slots from `first` to `last`. Only under load does one tally cover several. */
const tally = v.object({ first: count, last: count, commits: count, aborts: count });

const place = { batch: text, index: count, slot: count };

const abort = v.object({
  cause: v.picklist(['conflict', 'predecessor', 'inapplicable']),
  field: v.nullable(text),
  writtenAt: v.nullable(count),
  /** The transaction that wrote the field, if it was recent enough to be remembered. */
  winner: v.nullable(v.object(place)),
});

/** `more` counts the fields that are not named. */
const fields = v.object({ names: texts, more: count });

const transaction = v.object({
  ...place,
  /** The last slot whose writes its body saw. */
  start: count,
  attempt: count,
  reads: fields,
  writes: fields,
  abort: v.nullable(abort),
});

const previewNode: v.GenericSchema<PreviewNode> = v.object({
  key: text,
  text,
  size: v.optional(count),
  children: v.optional(v.array(v.lazy(() => previewNode))),
});

export const Report = v.object({
  format: v.literal(REPORT_FORMAT),
  life: text,
  status: v.object({
    id: v.nullable(count),
    phase: text,
    reason: v.nullable(text),
    role: text,
    leader: v.nullable(count),
    ballot: count,
    applied: count,
    checkpointed: count,
    clusterId: v.nullable(text),
    members: texts,
    failureModel: text,
  }),
  promised: count,
  votes: v.array(v.object({ slot: count, ballot: count, isStored: v.boolean() })),
  machines: v.record(text, machine),
  objects: v.object({ objectCount: count, registry: v.array(previewNode) }),

  // The rest covers the time since the report before.
  messages: v.array(message),
  tallies: v.array(tally),
  transactions: v.array(transaction),
  /** From sending one of its own batches to its verdicts. */
  latency: v.object({ count, totalMs: v.number() }),
});

/** What one replica shows of itself. Its size depends on neither the load nor the state. */
export type Report = v.InferOutput<typeof Report>;
export type Hop = v.InferOutput<typeof hop>;
export type MachineReport = v.InferOutput<typeof machine>;
export type MessageReport = v.InferOutput<typeof message>;
export type Tally = v.InferOutput<typeof tally>;
export type FieldsReport = v.InferOutput<typeof fields>;
export type AbortReport = v.InferOutput<typeof abort>;
export type TransactionReport = v.InferOutput<typeof transaction>;
