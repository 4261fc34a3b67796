import { PLAIN_KIT } from './kit.ts';
import { itemsOnShelf } from './objects.ts';
import type { Program, Step } from './program.ts';
import { render } from './render.ts';
import type { Item, Scene } from './subject.ts';

/** The state as plain objects, on which programs run one after another. It uses nothing of the library. */
export class Twin implements Scene {
  readonly kit = PLAIN_KIT;
  readonly registry: Scene['registry'];
  readonly #state: { labels: Map<string, unknown>; keepsakes: Map<number, Item> };

  constructor(state = { labels: new Map<string, unknown>(), keepsakes: new Map<number, Item>() }) {
    const { labels } = state;
    this.#state = state;
    this.registry = {
      get: <T>(label: string) => labels.get(label) as T | undefined,
      set: (label, value) => labels.set(label, value),
      has: (label) => labels.has(label),
      delete: (label) => labels.delete(label),
    };
  }

  keepsake(tag: number): Item | undefined {
    return this.#state.keepsakes.get(tag);
  }

  /** Runs a program for good, and returns what each step saw. */
  commit({ steps }: Program): string[] {
    const seen = steps.map((step) => this.#run(step));
    for (const item of itemsOnShelf(this.registry)) this.#state.keepsakes.set(item.tag, item);
    return seen;
  }

  /** What each step would see. Changes nothing. */
  try(steps: readonly Step[]): string[] {
    const twin = steps.some(({ action }) => action.isWrite) ? this.#copy() : this;
    return steps.map((step) => twin.#run(step));
  }

  #run(step: Step): string {
    const twin = step.nesting === 'undone' && step.action.isWrite ? this.#copy() : this;
    return render(step.action.run(twin, step), PLAIN_KIT);
  }

  #copy(): Twin {
    return new Twin(deepCopy(this.#state, new Map()));
  }
}

/** Unlike `structuredClone`, it keeps classes. */
function deepCopy<T>(value: T, copies: Map<unknown, T>): T;
function deepCopy(value: unknown, copies: Map<unknown, unknown>): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  const copy = startCopy(value);
  const part = (item: unknown): unknown => deepCopy(item, copies);
  copies.set(value, copy);
  if (value instanceof Map && copy instanceof Map) {
    for (const [key, item] of value) copy.set(part(key), part(item));
  } else if (value instanceof Set && copy instanceof Set) {
    for (const member of value) copy.add(part(member));
  } else if (!ArrayBuffer.isView(value)) {
    for (const [key, item] of Object.entries(value)) Reflect.set(copy, key, part(item));
  }
  return copy;
}

function startCopy(value: object): object {
  if (Array.isArray(value)) return new Array(value.length);
  if (value instanceof Map) return new Map();
  if (value instanceof Set) return new Set();
  const isFlat = value instanceof Date || ArrayBuffer.isView(value);
  return isFlat ? Reflect.construct(value.constructor, [value]) : Object.create(Object.getPrototypeOf(value));
}
