import { getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';

const MIB = 2 ** 20;
/** V8 counts three semi-spaces into its limit. From Node 22 on they may be four times as large. */
const YOUNG_GENERATION_BYTES = (Number.parseInt(process.versions.node, 10) < 22 ? 48 : 192) * MIB;

/** The size of the part of this thread's heap that can hold long-lived objects. */
export function heapBytes(): number {
  const total = getHeapStatistics().heap_size_limit;
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const flagMib = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  const givenMib = Number(flagMib) || resourceLimits.maxOldGenerationSizeMb;
  return givenMib ? Math.min(total, givenMib * MIB) : Math.max(total - YOUNG_GENERATION_BYTES, 0.75 * total);
}
