import { homedir } from 'node:os';
import { resolve } from 'node:path';
import * as v from 'valibot';
import { FAILURE_MODELS, type FailureModel } from '../../machines/vocabulary.ts';
import type { Entries, Entry, Key } from './entries.ts';
import type { Findings } from './findings.ts';
import { folded, nearestTo } from './spelling.ts';

const MODEL_BY_NAME = new Map<string, FailureModel>([
  ...FAILURE_MODELS.map((model) => [model, model] as const),
  ['FullSS', 'FullStableStorage'],
  ['ViewSS', 'RamHomogeneous'],
  ['EpochSS', 'RamHomogeneous'],
]);

/** A file that is read only by the commands that need it. */
export interface FileSetting {
  path: string;
  /** The key, and where it was set. */
  source: string;
}

/** Turns the text of settings into values. A wrong one is reported, and reads as absent. */
export class Values {
  readonly #settings: Entries['settings'];
  readonly #findings: Findings;
  readonly #folder: string;

  /** Paths in the file are relative to `folder`. */
  constructor(settings: Entries['settings'], findings: Findings, folder: string) {
    this.#settings = settings;
    this.#findings = findings;
    this.#folder = folder;
  }

  entry(key: Key): Entry | undefined {
    return this.#settings.get(key);
  }

  text(key: Key): string | undefined {
    return this.entry(key)?.value;
  }

  list(key: Key): string[] | undefined {
    return this.text(key)
      ?.split(/[\s,]+/)
      .filter(Boolean);
  }

  file(key: Key): FileSetting | undefined {
    const entry = this.entry(key);
    if (!entry) return undefined;
    const base = typeof entry.place === 'number' ? this.#folder : '.';
    const expanded = entry.value.replace(/^~(?=$|[/\\])/, () => homedir());
    return { path: resolve(base, expanded), source: `${this.#findings.nameOf(entry.place)}: ${key}` };
  }

  number(key: Key, schema: v.GenericSchema<number | undefined>): number | undefined {
    const text = this.text(key) ?? '';
    return this.#checked(key, schema, /^\+?\d+$/.test(text) ? Number(text) : Number.NaN);
  }

  origins(schema: v.GenericSchema<string[] | undefined>): string[] | undefined {
    return this.#checked('Origins', schema, this.list('Origins'));
  }

  boolean(key: Key): boolean | undefined {
    const schema = v.picklist(['true', 'false'], 'must be true or false');
    const word = this.#checked(key, schema, this.text(key)?.toLowerCase());
    return word && word === 'true';
  }

  failureModel(key: Key): FailureModel | undefined {
    const entry = this.entry(key);
    if (!entry) return undefined;
    const names = [...MODEL_BY_NAME.keys()];
    const name = names.find((known) => folded(known) === folded(entry.value));
    if (name) return MODEL_BY_NAME.get(name);
    const meant = nearestTo(entry.value, names, 3);
    const fix = meant ? `Did you mean ${meant}?` : `Use one of ${names.join(', ')}.`;
    this.#findings.problem(entry.place, `${key} cannot be ${JSON.stringify(entry.value)}. ${fix}`);
    return undefined;
  }

  #checked<T>(key: Key, schema: v.GenericSchema<T>, value: unknown): T | undefined {
    const entry = this.entry(key);
    if (!entry) return undefined;
    const result = v.safeParse(schema, value);
    if (result.success) return result.output;
    const rule = result.issues[0].message;
    this.#findings.problem(entry.place, `${key} ${rule}, but is ${JSON.stringify(entry.value)}.`);
    return undefined;
  }
}
