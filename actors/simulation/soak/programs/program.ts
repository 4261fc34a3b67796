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

export type Ending = 'return' | 'commit' | 'rollback' | 'throw' | 'retry';

/** The body of one transaction, and how it is called. */
export interface Program {
  steps: readonly Step[];
  /** False if it only reads, and so is answered by its own replica. */
  isWriter: boolean;
  /** This many runs of the body end in `tx.retry()`. */
  retries: number;
  ending: Ending;
  /** After a conflict it rolls back instead, as a body does that finds its work done by another. */
  yields: boolean;
  /** It tries to store this after its steps. */
  oddity: Oddity | undefined;
  isFresh: boolean;
  /** When its signal is to fire, if it has one. */
  timeoutMs: number | null;
}

/** Steps prefer these, so that programs which run at once often want the same thing. */
export interface Focus {
  subject: Subject;
  write: Action;
  key: number;
}

/** Draws the programs of one run. */
export class ProgramSource {
  readonly subjects: readonly Subject[];
  readonly #random: Random;
  #lastValue = 0;
  #unwatched: readonly Action[] = [];

  constructor(random: Random, subjects = drawSubjects(random)) {
    this.#random = random;
    this.subjects = subjects;
  }

  /** What the programs of one burst have in common. */
  nextFocus(): Focus {
    const subject = this.#random.pick(this.subjects);
    return { subject, write: this.#random.pick(subject.writes), key: this.#random.below(KEY_COUNT) };
  }

  /** `tags` names the keepsakes of the replica that will run it, oldest first. */
  next(focus: Focus, tags: readonly number[]): Program {
    const random = this.#random;
    const isWriter = random.chance(0.8);
    const steps = Array.from({ length: 1 + random.below(random.chance(0.85) ? 3 : 8) }, (): Step => {
      const action = this.#drawAction(random.chance(0.85) ? focus : this.nextFocus(), isWriter);
      return {
        action,
        key: random.chance(0.5) ? focus.key : random.below(KEY_COUNT),
        value: ++this.#lastValue,
        // The oldest is the likeliest to have been freed, and to be stored by two replicas at once.
        tag: tags[random.chance(0.6) ? 0 : random.below(tags.length)] ?? 0,
        nesting: random.chance(0.15) ? random.pick(NESTINGS) : undefined,
      };
    });
    const ending = random.pick(random.chance(0.85) ? COMMITTING : DISCARDING);
    return {
      steps,
      isWriter,
      retries: random.chance(0.08) ? 1 + random.below(4) : 0,
      ending,
      yields: isWriter && random.chance(0.15),
      oddity: isWriter && ending === 'return' && random.chance(0.08) ? random.pick(ODDITIES) : undefined,
      isFresh: random.chance(isWriter ? 0.05 : 0.5),
      timeoutMs: random.chance(0.1) ? random.pick([0, 2, 10, 300]) : null,
    };
  }

  /** A read for a watcher to repeat. None comes twice before all have come once. */
  nextSelector(): Step {
    if (this.#unwatched.length === 0) this.#unwatched = this.subjects.flatMap(({ reads }) => reads);
    const action = this.#random.pick(this.#unwatched);
    this.#unwatched = this.#unwatched.filter((other) => other !== action);
    return { action, key: this.#random.below(KEY_COUNT), value: 0, tag: 0, nesting: undefined };
  }

  #drawAction({ subject, write }: Focus, mayWrite: boolean): Action {
    const random = this.#random;
    if (!mayWrite || random.chance(0.4)) return random.pick(subject.reads);
    if (random.chance(0.03)) return subject.drop;
    return random.chance(0.3) ? write : random.pick(subject.writes);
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

/** How the body ends when it has run `runsBefore` times already. */
export function endingOf({ retries, yields, ending }: Program, runsBefore: number): Ending {
  if (runsBefore < retries) return 'retry';
  return yields && runsBefore > retries ? 'rollback' : ending;
}

export const isCommitting = (ending: Ending): boolean => ending === 'return' || ending === 'commit';

export const mustBeFresh = ({ isFresh, steps }: Program): boolean =>
  isFresh || steps.some(({ nesting }) => nesting === 'fresh');
