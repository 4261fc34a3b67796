import { machines } from 'paxos-stm/machines';
import { describe, expect, test } from 'vitest';
import { and, not, or } from 'xstate';
import { guardInWords } from '../../actors/observation/guards.ts';
import { childrenOf, edgesOf, edgesTaken, pathOf } from '../../visualizer/charts/edges.ts';
import { chartOf } from '../../visualizer/charts/layout.ts';
import { aliasesOf } from '../../visualizer/model/aliases.ts';
import { BankRun } from '../../visualizer/simulated/bank-run.ts';
import { Player } from '../../visualizer/simulated/player.ts';
import { DEFAULT_RECIPE, formatLink, parseLink, recipeOf } from '../../visualizer/simulated/recipe.ts';
import { SCENARIO_NAMES } from '../../visualizer/simulated/scenarios.ts';

describe('statecharts', () => {
  const statesIn = (node) => childrenOf(node).flatMap((child) => [pathOf(child), ...statesIn(child)]);
  const overlap = (a, b) =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;

  test.each(Object.keys(machines))('every state of the %s is drawn, and none covers another', (name) => {
    const { root } = machines[name];
    const { boxes, arrows } = chartOf(root, { width: 2000, height: 2000 }, []);
    const drawn = boxes.filter(({ kind }) => kind !== 'any');
    expect(drawn.map(({ path }) => path).sort()).toEqual(statesIn(root).sort());
    const leaves = boxes.filter(({ kind }) => kind === 'state');
    expect(leaves.filter((a) => leaves.some((b) => a !== b && overlap(a, b)))).toEqual([]);
    expect(arrows).toHaveLength(edgesOf(root).length);
    expect(arrows.flatMap(({ points }) => points).filter(({ x, y }) => !Number.isFinite(x + y))).toEqual([]);
  });

  test('combined guards are put in words', () => {
    expect(guardInWords(and(['a', or(['b', not('c')])]))).toBe('a and (b or not c)');
  });
});

test.each(SCENARIO_NAMES)(
  'scenario %s reaches its end with another seed, and each change of state lights an arrow',
  async (name) => {
    const run = await BankRun.open({ ...recipeOf(name), seed: 2 });
    const moves = new Map();
    while (run.caption.hasNext && (await run.step(run.startMs + 3000))) {
      for (const { report } of run.scene().picture.replicas) {
        for (const [machine, { hops }] of Object.entries(report?.machines ?? {}))
          for (const hop of hops) moves.set(JSON.stringify([machine, hop]), [machine, hop]);
      }
    }
    expect(run.caption.hasNext).toBe(false);
    expect(moves.size).toBeGreaterThan(5);
    const unlit = [...moves.values()].filter(
      ([machine, hop]) => edgesTaken(edgesOf(machines[machine].root), [hop]).size === 0,
    );
    expect(unlit).toEqual([]);
  },
);

test.each(SCENARIO_NAMES)('Next stops at every caption of scenario %s', async (name) => {
  const player = new Player(recipeOf(name));
  await player.open(recipeOf(name), 0);
  for (let number = 1; player.state.value.caption.hasNext; number++) {
    expect(player.state.value.caption.progress.number).toBe(number);
    await player.nextCaption();
  }
});

test('acting in the past replaces what came after', async () => {
  const player = new Player(DEFAULT_RECIPE);
  await player.open(DEFAULT_RECIPE, 0);
  const { startMs } = player.state.value;
  await player.seek(startMs + 50);
  await player.act(['crash', 1]);
  await player.seek(startMs + 20);
  await player.act(['crash', 2]);
  await player.seek(startMs + 100);
  const { recipe, scene } = player.state.value;
  expect(recipe.actions).toEqual([{ atMs: startMs + 20, action: ['crash', 2] }]);
  expect(scene.picture.replicas.map(({ absence }) => absence?.word)).toEqual([
    undefined,
    undefined,
    'crashed',
  ]);
});

test('a removal that would leave no live majority is refused in the caption', async () => {
  const run = await BankRun.open(DEFAULT_RECIPE);
  const actions = [
    ['crash', 5],
    ['traffic', 0],
    ['crash', 2],
    ['remove', 1],
  ];
  run.plan(actions.map((action) => ({ atMs: run.startMs, action })));
  while (await run.step(run.startMs + 1000));
  expect(run.caption.say).toMatch(/^Removing R1: .*replica 2 did not answer/);
});

describe('links', () => {
  test('hold the whole recipe', () => {
    const actions = [
      ['cut', 0, 4],
      ['join'],
      ['remove', 5],
      ['drop', 12],
      ['traffic', 0],
      ['transfer', 1, 2, 3, 40],
    ].map((action, atMs) => ({ atMs, action }));
    const recipe = { ...DEFAULT_RECIPE, seed: 9, voters: 5, failureModel: 'CrashStop', actions };
    expect(parseLink(formatLink(recipe, 77))).toEqual({ recipe, atMs: 77 });
  });

  test.each([
    'seed=-1',
    'replicas=4',
    'model=Paper',
    'at=soon',
    'simulate=',
    'do=5.crash.3',
    'do=5.join_9.remove.4',
    'do=5.explode.0',
    'do=x.crash.0',
  ])('refuse %s', (part) => expect(() => parseLink(`#${part}`)).toThrow(`its "${part.split('=')[0]}"`));
});

test('an object goes by its label only where no other could have the same short name', () => {
  const registry = [{ key: 'alice', text: 'Account#00a1', size: 1 }];
  expect(aliasesOf({ objectCount: 1, registry })('Account#00a1.balance')).toBe('alice.balance');
  expect(aliasesOf({ objectCount: 2, registry })('Account#00a1.balance')).toBe('Account#00a1.balance');
});
