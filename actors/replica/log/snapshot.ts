import * as v from 'valibot';
import type { SessionTable } from '../../../machines/certifier/sessions.ts';
import type { Format } from '../../../machines/format-versions.ts';
import { type Membership, membershipSchema } from '../../../machines/membership.ts';
import { shapes } from '../../../machines/messages.ts';
import type { Slot } from '../../../machines/vocabulary.ts';
import { MalformedDataError } from '../../errors.ts';
import type { SnapshotLoader, SnapshotReader } from '../../memory/contract.ts';
import { blobIn, decodeRecord, encodeRecord } from '../frame.ts';

const { count, name } = shapes;
const LABEL = 'snapshot';

const sessionsSchema = v.object({
  evictedThrough: count,
  records: v.array(
    v.object({
      session: name,
      next: count,
      lastSlot: count,
      verdicts: v.array(v.object({ sequence: count, judged: v.optional(count), aborted: v.array(count) })),
    }),
  ),
});

const chunkSchema = v.object({
  snapshot: name,
  index: count,
  part: v.variant('type', [
    v.object({
      type: v.literal('head'),
      slot: count,
      sessions: sessionsSchema,
      digest: v.optional(count),
      membership: v.optional(membershipSchema),
    }),
    v.object({ type: v.literal('objects') }),
    v.object({ type: v.literal('end') }),
  ]),
});

/** The replicated state apart from the objects. */
export interface SnapshotHead {
  slot: Slot;
  sessions: SessionTable;
  history: Float64Array;
  format: Format;
  /** The running digest, from format 2. */
  digest: number | undefined;
  /** The voters, once they have changed. */
  membership: Membership | undefined;
}

export interface Chunk {
  index: number;
  last: boolean;
  bytes: Uint8Array;
}

/** The replicated state at one slot, as checksummed chunks: the form of checkpoints, transfers and backups. */
export class SnapshotStream {
  readonly #name: string;
  readonly #head: SnapshotHead;
  #objects: SnapshotReader | undefined;
  #index = 0;

  constructor(name: string, head: SnapshotHead, objects: SnapshotReader) {
    this.#name = name;
    this.#head = head;
    this.#objects = objects;
  }

  get slot(): Slot {
    return this.#head.slot;
  }

  get isOpen(): boolean {
    return this.#objects !== undefined;
  }

  /** `undefined` after the last chunk, or when the stream was closed before it. */
  next(): Chunk | undefined {
    if (!this.#objects) return undefined;
    const { slot, sessions, history, digest, membership } = this.#head;
    if (this.#index === 0)
      return this.#chunk(
        { type: 'head', slot, sessions, digest, membership },
        new Uint8Array(history.buffer),
      );
    const objects = this.#objects.next();
    if (objects) return this.#chunk({ type: 'objects' }, objects);
    this.close();
    return this.#chunk({ type: 'end' }, new Uint8Array());
  }

  close(): void {
    this.#objects?.close();
    this.#objects = undefined;
  }

  #chunk(part: v.InferOutput<typeof chunkSchema>['part'], data: Uint8Array): Chunk {
    const index = this.#index++;
    const bytes = encodeRecord(
      LABEL,
      { snapshot: this.#name, index, part },
      new Map([['data', data]]),
      this.#head.format,
    );
    return { index, last: part.type === 'end', bytes };
  }
}

export interface AssembledSnapshot extends SnapshotHead {
  objects: SnapshotLoader;
}

/** Takes the chunks of one snapshot in order. Throws `MalformedDataError` at any other. */
export class SnapshotAssembly {
  readonly #loaderFor: (format: Format) => SnapshotLoader;
  #start: { name: string; whole: AssembledSnapshot } | undefined;
  #index = 0;

  constructor(loaderFor: (format: Format) => SnapshotLoader) {
    this.#loaderFor = loaderFor;
  }

  /** Returns the whole once the last chunk is in. */
  add(chunk: Uint8Array): AssembledSnapshot | undefined {
    const { body, blobs, format } = decodeRecord(LABEL, chunkSchema, chunk);
    const { snapshot, index, part } = body;
    const data = blobIn(blobs, 'data');
    if (part.type === 'head' && data.length % 16 === 0) {
      const history = new Float64Array(new Uint8Array(data).buffer);
      const { slot, sessions, digest, membership } = part;
      const whole = { slot, sessions, history, format, digest, membership, objects: this.#loaderFor(format) };
      this.#start ??= { name: snapshot, whole };
    }
    if (snapshot !== this.#start?.name || index !== this.#index++) {
      throw new MalformedDataError('A chunk of a snapshot is out of place.');
    }
    if (part.type === 'objects') this.#start.whole.objects.add(data);
    return part.type === 'end' ? this.#start.whole : undefined;
  }
}
