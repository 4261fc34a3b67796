import { onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/chromium.ts';
import { eventually } from '../support/eventually.ts';
import { serveTabsExample } from '../support/tabs-example.ts';

test('the box office shows each tab its role, and sells no seat twice', async () => {
  const url = await serveTabsExample();
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const context = await browser.newContext();
  const textOf = (page, selector) => eventually(() => page.textContent(selector));
  const press = (page, name) => page.getByRole('button', { name }).click();

  const first = await context.newPage();
  await first.goto(url);
  await textOf(first, '#buyer').toBe('Buyer 1');
  await textOf(first, '#role').toBe('Leader');
  const [second] = await Promise.all([context.waitForEvent('page'), press(first, 'Open another tab')]);
  await textOf(second, '#buyer').toBe('Buyer 2');
  await textOf(second, '#role').toBe('Voter');

  for (const seat of ['D7, free', 'D8, free']) await press(second, seat);
  await press(first, 'D7, free');
  await press(first, 'Book 1 seat');
  await textOf(first, '#news').toBe('Yours: D7.');
  await press(second, 'Book 2 seats');
  await textOf(second, '#news').toBe('Too late for D7, so nothing was booked.');
  await textOf(second, '#audit').toBe('1 ticket for 1 seat');

  await press(first, 'Start a rush');
  await eventually(() => second.locator('#holders li').count()).toBe(2);
  await first.close();
  await textOf(second, '#news').toBe('Sold out.');
  await textOf(second, '#audit').toBe('98 tickets for 98 seats');
  await textOf(second, '#role').toBe('Leader');
});
