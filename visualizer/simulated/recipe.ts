import * as v from 'valibot';
import { ConfigurationError } from '../../actors/errors.ts';
import { FAILURE_MODELS, type FailureModel } from '../../machines/vocabulary.ts';
import { ACCOUNTS, type Action, MAX_AMOUNT, MAX_REPLICAS } from '../model/actions.ts';
import { SCENARIO_NAMES, SCENARIOS, type ScenarioName } from './scenarios.ts';

export const MAX_ACTIONS = 500;

export interface TimedAction {
  atMs: number;
  action: Action;
}

/** All that decides how a run goes. Rewinding and links both work by following it again from the start. */
export interface Recipe {
  /** 'soak' is the run that `npm run simulate` makes of the seed. */
  scenario: ScenarioName | 'sandbox' | 'soak';
  seed: number;
  voters: number;
  failureModel: FailureModel;
  actions: readonly TimedAction[];
}

export const DEFAULT_RECIPE: Recipe = {
  scenario: 'sandbox',
  seed: 1,
  voters: 3,
  failureModel: 'FullStableStorage',
  actions: [],
};

export const recipeOf = (scenario: ScenarioName): Recipe => ({
  ...DEFAULT_RECIPE,
  scenario,
  voters: SCENARIOS[scenario].options?.voters ?? DEFAULT_RECIPE.voters,
});

const upTo = (max: number) => v.pipe(v.string(), v.digits(), v.transform(Number), v.maxValue(max));
const whole = upTo(Number.MAX_SAFE_INTEGER);

function actionSchema(replicas: number) {
  const replica = upTo(Math.min(replicas, MAX_REPLICAS) - 1);
  const account = upTo(ACCOUNTS.length - 1);
  return v.union([
    v.strictTuple([v.picklist(['crash', 'restart', 'wipe', 'checkpoint', 'remove']), replica]),
    v.strictTuple([v.literal('join')]),
    v.strictTuple([v.picklist(['cut', 'mend']), replica, replica]),
    v.strictTuple([v.literal('drop'), whole]),
    v.strictTuple([v.literal('transfer'), replica, account, account, upTo(MAX_AMOUNT)]),
    v.strictTuple([v.literal('traffic'), v.pipe(whole, v.picklist([0, 1]))]),
  ]);
}

function read<T>(name: string, schema: v.GenericSchema<unknown, T>, given: unknown): T {
  const result = v.safeParse(schema, given);
  if (result.success) return result.output;
  throw new ConfigurationError(`This link cannot be opened: its "${name}" is ${JSON.stringify(given)}.`);
}

/** Reads the part of a link after `#`. Throws a `ConfigurationError` that names what is wrong. */
export function parseLink(hash: string): { recipe: Recipe; atMs: number | undefined } {
  const parameters = new URLSearchParams(hash.replace(/^#/, ''));
  const get = <T>(name: string, schema: v.GenericSchema<unknown, T>): T | undefined =>
    parameters.has(name) ? read(name, schema, parameters.get(name)) : undefined;
  const atMs = get('at', whole);
  const soakSeed = get('simulate', whole);
  if (soakSeed !== undefined)
    return { recipe: { ...DEFAULT_RECIPE, scenario: 'soak', seed: soakSeed }, atMs };

  const scenario = get('scenario', v.picklist(SCENARIO_NAMES));
  const base = scenario
    ? recipeOf(scenario)
    : {
        ...DEFAULT_RECIPE,
        voters: get('replicas', v.pipe(whole, v.picklist([3, 5]))) ?? DEFAULT_RECIPE.voters,
        failureModel: get('model', v.picklist(FAILURE_MODELS)) ?? DEFAULT_RECIPE.failureModel,
      };
  const entries = get('do', v.pipe(v.string(), v.transform(splitActions), v.maxLength(MAX_ACTIONS))) ?? [];
  const joiners =
    entries.filter(([, word]) => word === 'join').length + ((scenario && SCENARIOS[scenario].joiners) ?? 0);
  const actions = entries
    .map(([time, ...words]) => ({
      atMs: read('do', whole, time),
      action: read('do', actionSchema(base.voters + joiners), words),
    }))
    .sort((a, b) => a.atMs - b.atMs);
  return { recipe: { ...base, seed: get('seed', whole) ?? base.seed, actions }, atMs };
}

const splitActions = (text: string): string[][] => text.split('_').map((entry) => entry.split('.'));

export function formatLink({ scenario, seed, voters, failureModel, actions }: Recipe, atMs?: number): string {
  const parts: Record<string, string | number> =
    scenario === 'soak'
      ? { simulate: seed }
      : scenario === 'sandbox'
        ? { seed, replicas: voters, model: failureModel }
        : { scenario, seed };
  if (actions.length > 0) parts.do = actions.map(({ atMs, action }) => [atMs, ...action].join('.')).join('_');
  if (atMs !== undefined) parts.at = atMs;
  return `#${Object.entries(parts)
    .map((part) => part.join('='))
    .join('&')}`;
}
