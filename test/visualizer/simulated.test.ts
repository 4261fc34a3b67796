import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { runSeed } from '../../actors/simulation/soak/seeded-run.ts';
import { serveVisualizer } from '../../runtime-node/cli/page/server.ts';
import { eventually } from '../support/eventually.ts';
import { HOSTILE, useBrowser } from './support.ts';

const openPage = useBrowser();
let server = null;
beforeAll(async () => {
  server = await serveVisualizer(0);
});
afterAll(() => server?.close());

async function open(hash = '') {
  const view = await openPage(server.url + hash);
  const clock = view.page.getByRole('timer');
  await view.page.locator('.replica').first().waitFor();
  await view.page.locator('[role=timer][aria-busy=false]').waitFor();
  return {
    ...view,
    nowMs: async () => Number((await clock.textContent()).replace(/\D/g, '')),
    /** Presses Next until the caption has this number. */
    async goTo(number) {
      const shown = async () => Number.parseInt(await view.page.locator('.progress').textContent(), 10);
      for (let at = await shown(); at < number; at++) {
        await view.press('Next');
        await eventually(shown).toBe(at + 1);
      }
    },
    activeStates: () => view.card('Machines').locator('.state.active .title').allTextContents(),
    litTransitions: () => view.card('Machines').locator('.taken text').allTextContents(),
    snapshot: async () => [
      await view.replicas(),
      await view.packets(),
      await view.logEnds(),
      await view.card('Transactions').innerText(),
    ],
  };
}

const openScenario = (name) => open(`#scenario=${name}&at=0`);

describe('scenarios', () => {
  test('a normal commit takes a slot from accepted over decided to applied', async () => {
    const view = await openScenario('commit');
    await view.textOf('Transactions').toContain('waiting on R1: 30 from alice to bob');
    expect(await view.packets()).toEqual(['forward from R1 to R0']);
    const [alice, bob] = await view.balances();

    await view.goTo(2);
    expect(await view.packets()).toEqual(['accept from R0 to R1', 'accept from R0 to R2']);
    expect((await view.logEnds())[0]).toMatch(/storing under ballot 100/);
    await view.press('Step');
    await eventually(async () => (await view.logEnds())[0]).toMatch(/accepted under ballot 100/);
    await view.goTo(4);
    expect((await view.logEnds())[0]).toMatch(/decided under ballot 100/);
    await view.picture('commit');

    await view.goTo(5);
    expect(await view.logEnds()).toEqual(Array(3).fill(expect.stringMatching(/applied: 1 commit, 0 aborts/)));
    expect(await view.balances()).toEqual([alice - 30, bob + 30, 100, 100]);
    await view
      .textOf('Transactions')
      .toMatch(
        /newest first committed from R1 slot \d+ reads alice.balance bob.balance writes alice.balance bob.balance/,
      );
    expect(await view.litTransitions()).toEqual(['decided', '[slotIsExhausted]']);
  });

  test('a conflict names the field and who wrote it first', async () => {
    const view = await openScenario('conflict');
    const [alice] = await view.balances();
    await view.goTo(4);
    const aborted = (await view.page.locator('.aborted').innerText()).replace(/\s+/g, ' ');
    const [, loser, winner] =
      /from (R\d).* It read alice.balance as of slot \d+, but (R\d) wrote it first/.exec(aborted);
    expect([loser, winner].sort()).toEqual(['R1', 'R2']);
    await view.picture('conflict');
    await view.goTo(5);
    await view.textOf('Transactions').toContain(`committed from ${loser}, attempt 2`);
    await view.textOf('Activity').toContain('1 aborted');
    expect((await view.balances())[0]).toBe(alice - 80);
  });

  test('a crashed leader is replaced, and its open slot commits once', async () => {
    const view = await openScenario('leader-crash');
    await view.goTo(5);
    expect(await view.replicas()).toEqual([
      'R0, crashed',
      'R1, leader, ballot 201',
      expect.stringMatching(/^R2, follower, ballot 201/),
    ]);
    expect(await view.activeStates()).toEqual(['leading']);
    expect(await view.litTransitions()).toEqual(['[majorityPromised]']);
    await view.picture('leader-crash');
    await view.goTo(7);
    expect((await view.replicas())[0]).toBe('R0, follower, ballot 201');
    expect((await view.balances()).slice(2)).toEqual([75, 125]);
  });

  test('two proposers duel, and one prevails', async () => {
    const view = await openScenario('duel');
    await view.goTo(3);
    expect((await view.replicas()).filter((label) => /candidate/.test(label))).toEqual([
      expect.stringMatching(/^R1, candidate, ballot 201/),
      expect.stringMatching(/^R2, candidate, ballot 202/),
    ]);
    expect(await view.button('Mend the link between R1 and R2').count()).toBe(1);
    await view.goTo(4);
    expect((await view.packets()).join()).toContain('reject from');
    await view.picture('duel');
    await view.goTo(6);
    expect((await view.replicas()).filter((label) => /leader/.test(label))).toHaveLength(1);
    expect(await view.balances()).toEqual([105, 95, 100, 100]);
  });

  test('without a majority a transfer waits, and then commits', async () => {
    const view = await openScenario('lost-majority');
    await view.goTo(2);
    expect(await view.replicas()).toEqual([
      'R0, candidate, ballot 100, suspended',
      'R1, crashed',
      'R2, crashed',
    ]);
    await view.textOf('Cluster').toContain('Waiting for a majority of voters.');
    await view.textOf('Transactions').toContain('waiting on R0: 40 from dave to alice');
    expect(await view.activeStates()).toEqual(['suspended']);
    await view.picture('lost-majority');
    await view.goTo(5);
    await view.textOf('Transactions').not.toContain('waiting');
    expect((await view.balances())[3]).toBe(60);
  });

  test('a replica recovers from a checkpoint', async () => {
    const view = await openScenario('recovery');
    const checkpointedBy = (id) =>
      view.card('Log').locator('tbody tr').nth(id).locator('.checkpointed').count();
    await view.goTo(6);
    expect(await checkpointedBy(2)).toBeLessThan(await checkpointedBy(0));
    expect(await view.activeStates()).toContain('receiving');
    expect((await view.packets()).join()).toMatch(/chunk from R\d to R2/);
    expect(await view.balances()).toEqual([90, 110, 100, 100]);
    await view.picture('recovery');
    await view.goTo(7);
    expect((await view.replicas())[2]).toBe('R2, follower, ballot 100');
    expect(await view.balances()).toEqual([80, 120, 80, 120]);
    expect(await checkpointedBy(2)).toBeGreaterThanOrEqual(await checkpointedBy(0));
  });

  test('a voter joins, and another is removed', async () => {
    const view = await openScenario('membership');
    expect((await view.replicas())[3]).toMatch(/^R3, non-voter/);
    await view.textOf('Cluster').toContain('3 of 3 voters up, 2 needed');
    await view.goTo(5);
    await view.textOf('Cluster').toContain('4 of 4 voters up, 3 needed');
    expect((await view.replicas())[3]).toMatch(/^R3, follower, ballot 1:\d{3}$/);
    const [alice] = await view.balances();
    await view.goTo(8);
    expect((await view.replicas())[0]).toBe('R0, removed');
    await view.textOf('Cluster').toContain('3 of 3 voters up, 2 needed');
    expect((await view.balances())[0]).toBe(alice - 30);
    await view.picture('membership');
  });

  test('one click starts a scenario, which plays to its end by itself', async () => {
    const view = await open();
    await view.page.getByLabel('Speed').selectOption('16');
    await view.press('Conflict');
    await view.caption().toContain('5 of 5');
    await eventually(() => view.page.url()).toContain('#scenario=conflict');
  });
});

describe('the sandbox', () => {
  test('moves when it opens, fits a laptop, and works by keyboard', async () => {
    const view = await open();
    const { keyboard } = view.page;
    const openedAtMs = await view.nowMs();
    await eventually(view.nowMs).toBeGreaterThan(openedAtMs);
    expect(
      await view.page.locator('.shell').evaluate((shell) => [shell.scrollWidth, shell.scrollHeight]),
    ).toEqual([1366, 768]);
    await keyboard.press('Space');
    await view.button('Play').waitFor();
    const pausedAtMs = await view.nowMs();
    await keyboard.press('ArrowRight');
    await eventually(view.nowMs).toBeGreaterThan(pausedAtMs);
    await keyboard.press('ArrowLeft');
    await eventually(view.nowMs).toBeLessThanOrEqual(pausedAtMs);

    await view.button(/^R0, /).focus();
    await keyboard.press('Tab');
    await keyboard.press('Enter');
    await view.textOf('Machines').toContain('Machines R1');
    await view.button('Show all six').press('Enter');
    await eventually(() => view.page.getByRole('dialog').locator('.statechart').count()).toBe(6);
    await view.picture('machines');
    await keyboard.press('Escape');
    await eventually(() => view.page.getByRole('dialog').count()).toBe(0);

    const background = () =>
      view.page.locator('.shell').evaluate((shell) => getComputedStyle(shell).backgroundColor);
    const light = await background();
    await view.press(/light and dark/);
    await eventually(background).not.toBe(light);
  });

  test('a message can be opened and dropped', async () => {
    const view = await openScenario('commit');
    await view.goTo(2);
    await view.press('accept from R0 to R2');
    expect(await view.page.getByRole('dialog').innerText()).toMatch(
      /R0 → R2.*accept slot=\d+ ballot=100 value=.*Phase 2/s,
    );
    await view.picture('message');
    await view.press('Drop it');
    await eventually(view.packets).toEqual(['accept from R0 to R1']);
  });

  test('the link, and a rewind, reproduce a run with all that was done to it', async () => {
    const view = await open('#seed=5&replicas=5&model=RamHeterogeneous&at=0');
    await view.textOf('Cluster').toContain('5 of 5 voters up, 3 needed · RamHeterogeneous');
    const step = async () => {
      const beforeMs = await view.nowMs();
      await view.press('Step');
      await eventually(view.nowMs).toBeGreaterThan(beforeMs);
    };
    await step();
    await view.button('Cut the link between R1 and R2').press('Enter');
    await view.press(/^R3, /);
    await view.press('Wipe');
    await eventually(view.replicas).toContain('R3, wiped');
    await view.textOf('Objects').toContain('Nothing is shared here.');
    await step();
    await view.press('Restart');
    await view.press(/^R4, /);
    await view.page.getByLabel('Amount').fill('777');
    await view.press('Run on R4');
    await view.textOf('Transactions').toContain('777 from alice to bob');
    await view.press(/^R0, /);
    await view.press('Crash');
    for (let count = 0; count < 6; count++) await step();
    const [endMs, shown] = [await view.nowMs(), await view.snapshot()];
    await eventually(() => view.page.url()).toMatch(
      new RegExp(`do=.*cut.*wipe.*restart.*transfer.*crash.*at=${endMs}$`),
    );
    const { hash } = new URL(view.page.url());

    await view.press('Rewind to the start');
    await eventually(view.replicas).not.toContain('R0, crashed');
    await view.page.getByLabel('Time', { exact: true }).fill(String(endMs));
    await eventually(view.snapshot).toEqual(shown);
    await eventually((await open(hash)).snapshot).toEqual(shown);
  });

  test('the failure model decides what a restart leads to', async () => {
    const view = await open('#at=0');
    await view.page.getByLabel('Failure model').selectOption('CrashStop');
    await view.textOf('Cluster').toContain('CrashStop');
    await view.page.getByLabel('Speed').selectOption('16');
    await view.press('Crash');
    await view.press('Restart');
    await eventually(async () => (await view.replicas())[0]).toMatch(/^R0, .*failed/);
    await view.textOf('Cluster').toMatch(/R0 .*CrashStop/);
  });

  test('buttons add and remove a voter', async () => {
    const view = await open('#at=0');
    await view.page.getByLabel('Speed').selectOption('16');
    await view.press('Add a voter');
    await view.press('Play');
    await view.textOf('Cluster').toContain('4 of 4 voters up');
    await view.press(/^R1, /);
    await view.press('Remove');
    await eventually(view.replicas).toContain('R1, removed');
    await eventually(() => view.page.url()).toMatch(/do=\d+\.join_\d+\.remove\.1/);
  });

  test('a broken link is named, as text', async () => {
    const view = await open(`#scenario=${encodeURIComponent(HOSTILE)}`);
    await view.caption().toContain('This link cannot be opened: its "scenario" is "<img src=x');
    expect(await view.page.locator('img').count()).toBe(0);
    expect(await view.replicas()).toHaveLength(3);
  });
});

test('a seed of npm run simulate takes the same course here', async () => {
  const { faults, steps } = await runSeed(3);
  const view = await open('#simulate=3&at=0');
  await view.caption().toContain('Seed 3 of the fault simulation');
  await view.page.evaluate((atMs) => location.assign(`#simulate=3&at=${atMs}`), Math.ceil(faults[2].atMs));
  await view.caption().toContain(faults[2].description);
  await view.picture('seed');
  await view.page.evaluate(() => location.assign('#simulate=3&at=999999'));
  await view
    .caption()
    .toContain(`Seed 3 passed after ${faults.length} faults and ${steps.toLocaleString('en')} steps.`);
});
