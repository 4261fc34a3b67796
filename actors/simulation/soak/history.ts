/** Every item is appended at most once in a history, so a read tells exactly whose writes it saw. */
type Append = { type: 'append'; key: number; item: number };
export type Read = { type: 'read'; key: number; items: number[] };
export type Step = Append | Read;

/** 'failed' promises that nothing was written. 'unknown' promises nothing. */
export type Outcome = 'committed' | 'failed' | 'unknown';

/** One call of `atomic`, as its caller saw it. */
export interface Operation {
  /** Names the life of the replica on which it ran. */
  client: string;
  /** Its reads have their items only if it committed. */
  steps: Step[];
  isFresh: boolean;
  outcome: Outcome;
  /** Positions in the one order in which all calls began and ended. */
  beganAt: number;
  endedAt: number;
}

export const isAppend = (step: Step): step is Append => step.type === 'append';

/** Records calls as they begin and end. A call that never ends stays 'unknown'. */
export class History {
  readonly operations: Operation[] = [];
  #position = 0;

  begin(client: string, { steps, isFresh }: Pick<Operation, 'steps' | 'isFresh'>): Operation {
    const operation: Operation = {
      client,
      steps,
      isFresh,
      outcome: 'unknown',
      beganAt: ++this.#position,
      endedAt: Number.POSITIVE_INFINITY,
    };
    this.operations.push(operation);
    return operation;
  }

  end(operation: Operation, outcome: Outcome, steps = operation.steps): void {
    Object.assign(operation, { outcome, steps, endedAt: ++this.#position });
  }

  count(outcome: Outcome): number {
    return this.operations.filter((operation) => operation.outcome === outcome).length;
  }
}

export function describeOperation({ client, steps, isFresh, outcome, beganAt }: Operation): string {
  const parts = steps.map((step) => {
    if (isAppend(step)) return `append ${step.item} to list ${step.key}`;
    if (outcome !== 'committed') return `read list ${step.key}`;
    const shown = step.items.length > 6 ? ['…', ...step.items.slice(-6)] : step.items;
    return `read list ${step.key} as [${shown.join(' ')}]`;
  });
  return `call ${beganAt} on ${client} (${isFresh ? 'fresh, ' : ''}${outcome}): ${parts.join(', ')}`;
}
