import { describeOperation, isAppend, type Operation, type Read, type Step } from './history.ts';
import { type Edge, Precedence } from './precedence.ts';

interface Anomaly {
  kind:
    | 'phantom item'
    | 'aborted read'
    | 'duplicate item'
    | 'diverging reads'
    | 'own writes misread'
    | 'appends out of order'
    /** No serial order explains what was read: a lost update, write skew, or half a transaction. */
    | 'not serializable'
    /** Some serial order does, but none that respects which calls had ended before others began. */
    | 'stale';
  explanation: string;
}

export const describeAnomaly = ({ kind, explanation }: Anomaly): string =>
  `Anomaly (${kind}). ${explanation}`;

interface List {
  key: number;
  /** The longest read, which gives the order of all the appends that it holds. */
  order: number[];
  reads: { reader: Operation; items: number[] }[];
  writers: Map<number, Operation>;
}

/** A point between calls. Chaining these orders n calls in time with O(n) edges. */
type Moment = symbol;
type Graph = Precedence<Operation | Moment>;

/**
 * Finds a reason why a list-append history is not strictly serializable, if there is one. A read-only
 * call that is not `fresh` may lag, but not behind what its own client had finished. End the history
 * with a fresh read of every list, or a lost append may go unseen.
 */
export function findAnomaly(operations: readonly Operation[]): Anomaly | undefined {
  const lists = listsOf(operations);
  const committed = operations.filter(({ outcome }) => outcome === 'committed');
  for (const list of lists) {
    const anomaly = findBadRead(list) ?? findDisorder(list);
    if (anomaly) return anomaly;
  }
  const confused = committed.find(misreadsOwnWrites);
  if (confused) return anomalyOf('own writes misread', 'A call contradicts itself.', confused);

  // A call of unknown outcome counts as committed, in full, once any of its items has been read.
  const effective = new Set(committed);
  for (const { order, writers } of lists) {
    for (const writer of order.flatMap((item) => writers.get(item) ?? [])) effective.add(writer);
  }
  const graph: Graph = new Precedence();
  for (const list of lists) addDependencies(graph, list, effective);
  const dependencyCycle = graph.findCycle();
  if (dependencyCycle) return { kind: 'not serializable', explanation: explain(dependencyCycle) };

  addRealTime(graph, [...effective], ({ isFresh, steps }) => isFresh || steps.some(isAppend));
  for (const client of new Set(operations.map((operation) => operation.client))) {
    const own = [...effective].filter((operation) => operation.client === client);
    addRealTime(graph, own, () => true);
  }
  const timeCycle = graph.findCycle();
  return timeCycle && { kind: 'stale', explanation: explain(timeCycle) };
}

function listsOf(operations: readonly Operation[]): List[] {
  const lists = new Map<number, List>();
  for (const operation of operations) {
    for (const step of operation.steps) {
      const list: List = lists.get(step.key) ?? { key: step.key, order: [], reads: [], writers: new Map() };
      lists.set(step.key, list);
      if (isAppend(step)) {
        list.writers.set(step.item, operation);
      } else if (operation.outcome === 'committed') {
        list.reads.push({ reader: operation, items: step.items });
        if (step.items.length > list.order.length) list.order = step.items;
      }
    }
  }
  return [...lists.values()];
}

function findBadRead({ order, reads, writers }: List): Anomaly | undefined {
  const longest = reads.find(({ items }) => items === order)?.reader;
  for (const { reader, items } of reads) {
    for (const [index, item] of items.entries()) {
      const writer = writers.get(item);
      if (!writer) return anomalyOf('phantom item', `Nobody appended ${item} to this list.`, reader);
      if (writer.outcome === 'failed')
        return anomalyOf('aborted read', `Item ${item} was read, though its call failed.`, writer, reader);
      if (item !== order[index])
        return anomalyOf(
          'diverging reads',
          `Index ${index} is ${item} and ${order[index]}.`,
          reader,
          longest,
        );
    }
  }
  const twice = order.find((item, index) => order.indexOf(item) !== index);
  return twice === undefined ? undefined : anomalyOf('duplicate item', `${twice} appears twice.`, longest);
}

/** The graph cannot show this, since it orders whole calls. */
function findDisorder({ key, order, writers }: List): Anomaly | undefined {
  for (const writer of new Set(order.flatMap((item) => writers.get(item) ?? []))) {
    const appended = appendsIn(writer.steps, key);
    const listed = order.filter((item) => writers.get(item) === writer);
    if (listed.some((item, index) => item !== appended[index]))
      return anomalyOf('appends out of order', `List ${key} holds these as [${listed.join(' ')}].`, writer);
  }
  return undefined;
}

const appendsIn = (steps: Step[], key: number): number[] =>
  steps.flatMap((step) => (isAppend(step) && step.key === key ? step.item : []));

/** Each read of a list must be what the call found there, followed by its own appends so far. */
function misreadsOwnWrites({ steps }: Operation): boolean {
  const found = new Map<number, string>();
  const isMisread = ({ key, items }: Read, position: number): boolean => {
    const own = appendsIn(steps.slice(0, position), key);
    const before = items.slice(0, items.length - own.length);
    if (!found.has(key)) found.set(key, before.join());
    const seesFuture = appendsIn(steps.slice(position), key).some((item) => items.includes(item));
    return seesFuture || found.get(key) !== before.join() || [...before, ...own].join() !== items.join();
  };
  return steps.some((step, position) => !isAppend(step) && isMisread(step, position));
}

function addDependencies(graph: Graph, { order, reads, writers }: List, effective: Set<Operation>): void {
  const seen = new Set(order);
  const unseen = [...writers].filter(([item, writer]) => !seen.has(item) && effective.has(writer));
  const writerAt = (index: number): Operation | undefined => writers.get(order[index] ?? Number.NaN);
  const successorsAt = (index: number): (Operation | undefined)[] =>
    index < order.length ? [writerAt(index)] : unseen.map(([, writer]) => writer);

  for (let index = 1; index <= order.length; index++) {
    for (const next of successorsAt(index)) graph.add(writerAt(index - 1), next, 'appended before');
  }
  for (const { reader, items } of reads) {
    graph.add(writerAt(items.length - 1), reader, 'was seen by');
    for (const next of successorsAt(items.length)) graph.add(reader, next, 'did not see');
  }
}

function addRealTime(graph: Graph, operations: Operation[], isBound: (later: Operation) => boolean): void {
  const events = [
    ...operations.filter(isBound).map((operation) => ({ operation, at: operation.beganAt })),
    ...operations
      .filter(({ outcome }) => outcome === 'committed')
      .map((operation) => ({ operation, at: operation.endedAt })),
  ].sort((a, b) => a.at - b.at);
  let latest: Moment | undefined;
  for (const { operation, at } of events) {
    if (at === operation.beganAt) {
      graph.add(latest, operation, '');
    } else {
      const moment = Symbol();
      graph.add(latest, moment, '');
      graph.add(operation, moment, 'ended before the start of');
      latest = moment;
    }
  }
}

function explain(cycle: Edge<Operation | Moment>[]): string {
  const lines = cycle.flatMap(({ from, reason }) =>
    typeof from === 'symbol' ? [] : [`  ${describeOperation(from)}`, `    ${reason}`],
  );
  return ['Each of these calls must come before the next:', ...lines, '  the first.'].join('\n');
}

function anomalyOf(kind: Anomaly['kind'], what: string, ...calls: (Operation | undefined)[]): Anomaly {
  const lines = calls.flatMap((call) => (call ? `  ${describeOperation(call)}` : []));
  return { kind, explanation: [what, ...lines].join('\n') };
}
