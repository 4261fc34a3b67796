import { readdirSync } from 'node:fs';
import type { Mutant } from './mutant.ts';

const FOLDER = new URL('catalogue/', import.meta.url);

const areas: { MUTANTS: Mutant[] }[] = await Promise.all(
  readdirSync(FOLDER)
    .sort()
    .map((file) => import(new URL(file, FOLDER).href)),
);

/** The mutants of every file in catalogue/. */
export const MUTANTS: readonly Mutant[] = areas.flatMap((area) => area.MUTANTS);
