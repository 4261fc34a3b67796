import type { Random } from '../../random.ts';
import { COLLECTIONS } from './collections.ts';
import { OBJECTS } from './objects.ts';
import { ODDITIES, type Oddity } from './oddities.ts';
import { type Action, type Arguments, KEY_COUNT, type Subject } from './subject.ts';
import { VALUES } from './values.ts';

export const SUBJECTS: readonly Subject[] = [...COLLECTIONS, ...VALUES, ...OBJECTS];

/** A run keeps to a few subjects, so that its programs meet. */
const SUBJECTS_PER_RUN = 3;

export interface Step extends Arguments {
  action: Action;
  /** Set if it runs in a nested call. An 'undone' one throws at its end, and the outer body catches that. */
  nesting: 'plain' | 'fresh' | 'undone' | undefined;
}

/** The body of one transaction, and how it is called. */
export interface Program {
  steps: readonly Step[];
  /** False if it only reads, and so is answered by its own replica. */
  isWriter: boolean;
  /** This many runs of the body end in `tx.retry()`. */
  retries: number;
  ending: 'return' | 'commit' | 'rollback' | 'throw';
  /** Stored after the steps. */
  oddity: Oddity | undefined;
  isFresh: boolean;
  /** When its signal is to fire, if it has one. */
  timeoutMs: number | null;
}

/** Draws the programs of one run. */
export class ProgramSource {
  readonly subjects: readonly Subject[];
  readonly #random: Random;
  #lastValue = 0;

  constructor(random: Random, subjects = drawSubjects(random)) {
    this.#random = random;
    this.subjects = subjects;
  }

  /** Most of its steps use `subject`. `tags` names the keepsakes of the replica that will run it. */
  next(subject: Subject, tags: readonly number[]): Program {
    const random = this.#random;
    const isWriter = random.chance(0.8);
    const steps = Array.from({ length: 1 + random.below(3) }, (): Step => {
      const { reads, writes, drop } = random.chance(0.85) ? subject : random.pick(this.subjects);
      const actions = !isWriter || random.chance(0.4) ? reads : random.chance(0.03) ? [drop] : writes;
      const nesting = random.chance(0.15) ? random.pick(NESTINGS) : undefined;
      return { ...this.#stepOf(random.pick(actions)), tag: tags.length > 0 ? random.pick(tags) : 0, nesting };
    });
    const ending = random.pick(random.chance(0.85) ? COMMITTING : DISCARDING);
    return {
      steps,
      isWriter,
      retries: random.chance(0.08) ? 1 + random.below(4) : 0,
      ending,
      oddity: isWriter && ending === 'return' && random.chance(0.08) ? random.pick(ODDITIES) : undefined,
      isFresh: random.chance(isWriter ? 0.05 : 0.5),
      timeoutMs: random.chance(0.1) ? random.pick([0, 2, 10, 300]) : null,
    };
  }

  /** A read for a watcher to repeat. */
  nextSelector(): Step {
    return this.#stepOf(this.#random.pick(this.#random.pick(this.subjects).reads));
  }

  #stepOf(action: Action): Step {
    return {
      action,
      key: this.#random.below(KEY_COUNT),
      value: ++this.#lastValue,
      tag: 0,
      nesting: undefined,
    };
  }
}

const NESTINGS = ['plain', 'fresh', 'undone', 'undone'] as const;
const COMMITTING = ['return', 'return', 'return', 'commit'] as const;
const DISCARDING = ['rollback', 'throw'] as const;

function drawSubjects(random: Random): readonly Subject[] {
  const drawn = new Set<Subject>();
  while (drawn.size < SUBJECTS_PER_RUN) drawn.add(random.pick(SUBJECTS));
  return [...drawn];
}

export const isDiscarded = ({ ending }: Program): boolean => ending === 'rollback' || ending === 'throw';

export const mustBeFresh = ({ isFresh, steps }: Program): boolean =>
  isFresh || steps.some(({ nesting }) => nesting === 'fresh');
