import { ByteWriter } from './format/bytes.ts';
import { type Reference, writeType, writeValue } from './format/values.ts';
import { Cell } from './heap/cell.ts';
import { scramble } from './heap/fields.ts';

const HASHED_AT_BYTES = 8 * 1024;

/** A 64-bit hash of all that `root` reaches. Ids and garbage play no part; order and aliases do. */
export function hashOf(root: Cell): string {
  const writer = new ByteWriter();
  const numbers = new Map<Cell, Reference>([[root, { id: 0 }]]);
  let high = 0;
  let low = 0;
  const absorb = (): void => {
    const bytes = writer.take();
    for (let index = 0; index < bytes.length; index++) {
      low = Math.imul(low ^ (bytes[index] ?? 0), 0x85ebca77) ^ (high >>> 13);
      high = (Math.imul(high + low, 0x9e3779b1) ^ (low >>> 15)) + 1;
    }
  };
  for (const { type, content } of numbers.keys()) {
    const values = content.toArray();
    writeType(writer, type);
    writer.count(values.length);
    for (const value of values) {
      if (value instanceof Cell && !numbers.has(value)) numbers.set(value, { id: numbers.size });
      writeValue(writer, value instanceof Cell ? numbers.get(value) : value);
      if (writer.size >= HASHED_AT_BYTES) absorb();
    }
  }
  absorb();
  return [high, low].map((half) => (scramble(half) >>> 0).toString(16).padStart(8, '0')).join('');
}
