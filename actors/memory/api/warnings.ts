import { classNameWarnings } from './class-names.ts';

/** A program could make up option names without end. */
const MAX_WARNINGS = 100;

export type Warn = (details: object, message: string) => void;

/** Tells a programmer, once each, of mistakes that cannot be errors because earlier releases let them pass. */
export class UsageWarnings {
  readonly #warn: Warn | undefined;
  readonly #given = new Set<string>();
  #classesChecked = 0;

  constructor(warn: Warn | undefined) {
    this.#warn = warn;
  }

  checkOptions(method: string, options: unknown, known: readonly string[]): void {
    if (options === undefined || options === null) return;
    if (typeof options !== 'object' || options instanceof AbortSignal) {
      this.#once({ method }, `${method} ignores its options, as they are not an object such as { signal }.`);
      return;
    }
    for (const option of Object.keys(options)) {
      if (known.includes(option)) continue;
      const message = `${method} ignores the unknown option ${JSON.stringify(option)}. The options are: ${known.join(', ')}.`;
      this.#once({ method, option }, message);
    }
  }

  checkClassNames(): void {
    if (this.#classesChecked === classNameWarnings.length) return;
    const news = classNameWarnings.slice(this.#classesChecked);
    this.#classesChecked = classNameWarnings.length;
    for (const { className, message } of news) this.#once({ className }, message);
  }

  #once(details: object, message: string): void {
    if (this.#given.has(message) || this.#given.size >= MAX_WARNINGS) return;
    this.#given.add(message);
    this.#warn?.(details, message);
  }
}
