import { DEFAULT_SEATS, type ReplicaOptions } from './options.ts';

/** Only Chromium tells the size of its heap. */
const ASSUMED_HEAP_BYTES = 2 ** 31;

/** One replica's share of the heap. A tab that is alone holds every seat beside its own replica. */
export function heapBytesFor({ connect, seats = DEFAULT_SEATS }: ReplicaOptions): number {
  const total = Number(Reflect.get(performance, 'memory')?.jsHeapSizeLimit) || ASSUMED_HEAP_BYTES;
  return connect ? total : total / (seats + 1);
}
