import type { Registry } from '../../../memory/transactions/context.ts';
import type { Kit } from './kit.ts';

/** What a program runs on: shared objects in a transaction, or their plain twins. */
export interface Scene {
  registry: Pick<Registry, 'get' | 'has' | 'delete'> & { set(label: string, value: unknown): unknown };
  kit: Kit;
  /** The object with this tag, which the application has held since it saw it on the shelf. */
  keepsake(tag: number): Item | undefined;
}

export interface Item {
  readonly tag: number;
  readonly parts: readonly { size: number }[];
  count: number;
  next: Item | null;
}

/** Few, so that programs meet on one key. */
export const KEY_COUNT = 4;

export interface Arguments {
  /** Below `KEY_COUNT`. */
  key: number;
  /** For a write: positive, and used by no other step of the run. */
  value: number;
  /** The tag of a keepsake, or 0 if the application holds none. */
  tag: number;
}

/** One use of a subject. What it returns is compared with what it returns on the twin. */
export interface Action {
  label: string;
  name: string;
  isWrite: boolean;
  run(scene: Scene, args: Arguments): unknown;
}

/** An object under a label of the registry, and all that programs do with it. */
export interface Subject {
  label: string;
  reads: readonly Action[];
  writes: readonly Action[];
  /** Takes the object out of the registry. The next write makes a new one. */
  drop: Action;
}

type Uses<T> = Record<string, (target: T, args: Arguments, scene: Scene) => unknown>;

interface Definition<T> {
  create(kit: Kit, args: Arguments): T;
  /** Each should read little, since one read that is tracked hides another that is not. */
  reads: Uses<T>;
  writes: Uses<T>;
}

export function defineSubject<T>(label: string, { create, reads, writes }: Definition<T>): Subject {
  const actionsOf = (uses: Uses<T>, isWrite: boolean): Action[] =>
    Object.entries(uses).map(([name, use]) => ({
      label,
      name,
      isWrite,
      run(scene, args) {
        const { registry, kit } = scene;
        if (isWrite && !registry.has(label)) registry.set(label, create(kit, args));
        const target = registry.get<T>(label);
        return target === undefined ? 'absent' : use(target, args, scene);
      },
    }));
  return {
    label,
    reads: actionsOf(reads, false),
    writes: actionsOf(writes, true),
    drop: { label, name: 'drop', isWrite: true, run: ({ registry }) => registry.delete(label) },
  };
}

export const range = (length: number, first = 0): number[] =>
  new Array<number>(length).fill(first).map((start, index) => start + index);
