import { ConfigurationError } from '../../actors/errors.ts';

const MAX_PROBLEMS_SHOWN = 20;

/** A line of the file, the name of an environment variable or flag, or the file as a whole. */
type Place = number | string | undefined;

/** Collects what is wrong with a configuration, so that one run reports all of it. */
export class Findings {
  readonly warnings: string[] = [];
  readonly #problems: { place: Place; text: string }[] = [];
  readonly #file: string;

  constructor(file: string) {
    this.#file = file;
  }

  nameOf(place: Place): string {
    return typeof place === 'number' ? `${this.#file}, line ${place}` : (place ?? this.#file);
  }

  problem(place: Place, text: string): void {
    this.#problems.push({ place, text });
  }

  warn(place: Place, text: string): void {
    this.warnings.push(`${this.nameOf(place)}: ${text}`);
  }

  throwProblems(): void {
    if (this.#problems.length === 0) return;
    const lineOf = (place: Place): number => (typeof place === 'number' ? place : 0);
    const lines = this.#problems
      .sort((a, b) => lineOf(a.place) - lineOf(b.place))
      .map(({ place, text }) => `${this.nameOf(place)}: ${text}`);
    const hidden = lines.splice(MAX_PROBLEMS_SHOWN).length;
    throw new ConfigurationError([...lines, ...(hidden ? [`... and ${hidden} more.`] : [])].join('\n'));
  }
}
