import { expect, test } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { useTabs } from './harness.ts';

const newTabs = useTabs();

test('fresh, strict tabs migrate once, follow each other through a store, and are disposed of', async () => {
  const tabs = await newTabs();
  tabs.options = { ...tabs.options, fresh: true, strict: true };
  const [first, second] = await tabs.openMany(2);
  await second.evaluate(() => {
    globalThis.seen = [];
    app.stm.store(() => app.bank).subscribe((snapshot) => seen.push(snapshot));
  });
  const migrate = (page) =>
    page.evaluate(async () => {
      const notes = await app.stm.migrate('notes', () => (app.bank.notes = ['opened']));
      return notes === app.bank.notes;
    });
  expect([await migrate(first), await migrate(second)]).toEqual([true, false]);
  await eventually(() => second.evaluate(() => seen.map(({ notes }) => notes?.length ?? 0))).toEqual([0, 1]);
  expect(await second.evaluate(() => seen[0].balances === seen[1].balances)).toBe(true);

  const slotsOfRead = await second.evaluate(async () => {
    const { applied } = app.stm.status();
    await app.stm.atomic(() => app.bank.notes.length);
    return app.stm.status().applied - applied;
  });
  expect(slotsOfRead).toBeGreaterThan(0);
  await tabs.close(first);
  await second.evaluate(() => app.stm[Symbol.asyncDispose]());
  expect(await second.evaluate(() => app.stm.status().phase)).toBe('stopped');
});
