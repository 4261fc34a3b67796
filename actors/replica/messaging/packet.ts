import * as v from 'valibot';
import { formatToHold } from '../../../machines/certifier/commands.ts';
import type { Format } from '../../../machines/format-versions.ts';
import { MESSAGE_SCHEMAS, type Message, shapes } from '../../../machines/messages.ts';
import type { BatchId } from '../../../machines/vocabulary.ts';
import { MalformedDataError } from '../../errors.ts';
import { type Blobs, blobIn, decodeFrame, encodeFrame, parse } from '../frame.ts';

const BATCH_OVERHEAD_BYTES = 128;
const TOLERATED_SLACK_BYTES = 2048;

const { count, name, voteMark } = shapes;

/** What every packet says of its sender. Release 1 sends and reads only `cluster`. */
const envelopeEntries = {
  /** `null` while the sender belongs to no cluster. */
  cluster: v.nullable(v.string()),
  life: v.optional(name),
  /** Its last applied slot, and its digest after that slot. */
  digest: v.optional(v.tuple([count, count])),
  voted: v.optional(voteMark),
  /** The most bytes of state that a voter wants to hold, unless it has no limit. */
  room: v.optional(v.pipe(count, v.minValue(1), v.maxValue(2 ** 48))),
};

const packetSchema = v.object({ ...envelopeEntries, messages: v.array(v.unknown()) });

export type Envelope = Omit<v.InferOutput<typeof packetSchema>, 'messages'>;

/** The messages of one turn for one peer, with the bytes of every batch that they name. */
export interface Packet extends Envelope {
  messages: Message[];
  payloads: Blobs;
}

const schemasByType = new Map<unknown, v.GenericSchema<unknown, Message>>(
  MESSAGE_SCHEMAS.map((schema) => [schema.entries.type.literal, schema]),
);

export function batchesIn(message: Message): BatchId[] {
  switch (message.type) {
    case 'forward':
      return [message.batch];
    case 'accept':
      return message.value;
    case 'promise':
      return message.votes.flatMap(({ value }) => value);
    case 'entries':
      return message.values.flat();
    default:
      return [];
  }
}

/** What batches count against a bound. Without the surcharge, empty ones would be free. */
export function weightOf(payloads: Blobs): number {
  let bytes = 0;
  for (const payload of payloads.values()) bytes += payload.length + BATCH_OVERHEAD_BYTES;
  return bytes;
}

/** A small view would keep a large packet alive for as long as the log holds the batch. */
const detached = (view: Uint8Array): Uint8Array =>
  view.buffer.byteLength > 2 * view.length + TOLERATED_SLACK_BYTES ? new Uint8Array(view) : view;

export function encodePacket({ messages, payloads, ...envelope }: Packet, inForce?: Format): Uint8Array {
  let blobs = payloads;
  const plain = messages.map((message, index) => {
    if (message.type !== 'chunk') return message;
    blobs = new Map(blobs).set(String(index), message.bytes);
    return { ...message, bytes: undefined };
  });
  const body = Object.assign(envelope, { messages: plain });
  return encodeFrame(body, blobs, formatToHold(payloads.keys(), inForce));
}

/** Throws unless every message is well formed, so that no machine ever sees one that is not. */
export function decodePacket(bytes: Uint8Array): Packet {
  const { body, blobs } = decodeFrame(packetSchema, bytes);
  const payloads: Blobs = new Map();
  const messages = body.messages.map((data, index) => {
    const fields: Record<string, unknown> = Object(data);
    const schema = schemasByType.get(fields.type);
    if (!schema) throw new MalformedDataError('A packet holds a message of an unknown type.');
    if (fields.type === 'chunk') fields.bytes = blobIn(blobs, String(index));
    const message = parse(schema, fields);
    for (const batch of batchesIn(message)) payloads.set(batch, detached(blobIn(blobs, batch)));
    return message;
  });
  // Not a spread with more fields after it, for which Node 20 makes a new hidden class every time.
  return Object.assign(body, { messages, payloads });
}
