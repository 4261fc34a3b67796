import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { launchChromium } from '../support/chromium.ts';
import { eventually } from '../support/eventually.ts';

export const HOSTILE = '<img src=x onerror="window.wasHit=true"><script>window.wasHit=true</script>';

/** The parts of the view, by the names that a screen reader gives them. */
function viewOf(page) {
  const card = (name) => page.getByRole('region', { name, exact: true });
  const button = (name) => page.getByRole('button', { name, exact: typeof name === 'string' });
  const labelsOf = (locator) =>
    locator.evaluateAll((all) => all.map((one) => one.getAttribute('aria-label')));
  return {
    page,
    card,
    button,
    press: (name) => button(name).first().click(),
    textOf: (name) => eventually(async () => (await card(name).innerText()).replace(/\s+/g, ' ')),
    caption: () => eventually(() => page.locator('.caption').textContent()),
    replicas: () => labelsOf(page.locator('.replica')),
    packets: () => labelsOf(page.locator('.packet:not(.heartbeat)')),
    /** The last cell that is not empty, in each row of the log. */
    logEnds: () =>
      card('Log')
        .locator('tbody tr')
        .evaluateAll((rows) =>
          rows.map((row) => [...row.cells].findLast(({ title }) => !/empty$/.test(title)).title),
        ),
    balances: async () => (await card('Objects').locator('.value').allTextContents()).map(Number),
    /** With SCREENSHOTS set to a folder, leaves pictures there for a person to look at. */
    async picture(name) {
      if (!process.env.SCREENSHOTS) return;
      for (const colorScheme of ['dark', 'light']) {
        await page.emulateMedia({ colorScheme });
        await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`) });
      }
    },
  };
}

/** Returns a way to open pages. A test fails if one of its pages throws, or asks anything of another origin. */
export function useBrowser() {
  let browser = null;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser?.close());

  return async function open(url, sibling = undefined) {
    const context =
      sibling?.page.context() ?? (await browser.newContext({ viewport: { width: 1366, height: 768 } }));
    const page = await context.newPage();
    const problems = [];
    page.on('pageerror', (error) => problems.push(error.stack));
    page.on(
      'console',
      (message) => /Content Security Policy/.test(message.text()) && problems.push(message.text()),
    );
    page.on(
      'request',
      (request) => request.url().startsWith(new URL(url).origin) || problems.push(request.url()),
    );
    onTestFinished(async () => {
      await context.close();
      expect(problems).toEqual([]);
    });
    await page.goto(url);
    return viewOf(page);
  };
}

export async function expectOnlyText({ page, textOf }) {
  await textOf('Objects').toContain(HOSTILE);
  await textOf('Transactions').toContain('<img src=x onerror=');
  expect(await page.locator('.shell :is(img, script)').count()).toBe(0);
  expect(await page.evaluate(() => window.wasHit)).toBeUndefined();
}
