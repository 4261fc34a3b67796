import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { serveSite } from '../runtime-browser/site.ts';
import { eventually } from '../support/eventually.ts';
import { serveTabsExample } from '../support/tabs-example.ts';
import { expectOnlyText, HOSTILE, useBrowser } from './support.ts';

const open = useBrowser();

test('the built panel shows the seats and tabs of its own cluster, as they come and go', async () => {
  const site = await serveSite(fileURLToPath(new URL('panel-page.ts', import.meta.url)));
  onTestFinished(() => site.close());
  const view = await open(site.url);
  await view.page.evaluate(() => window.started);
  await view.page.evaluate(() => {
    window.unmount = mountPanel(stm, document.body);
  });
  await view.caption().toContain('Every replica is healthy.');
  await view.textOf('Cluster').toMatch(/(in this tab.*){3}N1/);

  await open(`${site.url}?cluster=another`, view);
  const second = await open(site.url, view);
  await second.page.evaluate(() => window.started);
  await view.textOf('Cluster').toMatch(/in tab 2.*N2/);
  await second.page.evaluate((text) => stm.shared(text, () => ({ [text]: text })).then(() => null), HOSTILE);
  await expectOnlyText(view);
  await view.textOf('Transactions').toContain('committed from N2');
  expect(await view.replicas()).toHaveLength(5);

  await second.page.close();
  await eventually(view.replicas).toHaveLength(4);
  await view.textOf('Cluster').toMatch(/(in this tab.*){3}N1/);

  await expect(view.page.evaluate(() => mountPanel(stm, null))).rejects.toThrow('must be the element');
  await expect(view.page.evaluate(() => mountPanel({}, document.body))).rejects.toThrow('paxos-stm/browser');
  await view.page.evaluate(() => window.unmount());
  expect(await view.page.locator('body div').count()).toBe(0);
});

test('the tabs example shows a rush in its panel', async () => {
  const url = await serveTabsExample();
  const view = await open(url);
  await view.press('Look inside');
  const buyers = [await open(url, view), await open(url, view)];
  for (const { page } of buyers) await page.getByText('Pick free seats').waitFor();
  await view.textOf('Cluster').toMatch(/in tab 3.*N3/);
  await buyers[0].press(/Start a rush/);
  await view.textOf('Transactions').toMatch(/aborted from N\d.*but N\d wrote it first/);
  await view.textOf('Objects').toContain('hall');
  await view.picture('tabs');
  await view.press('Back to the hall');
  expect(await view.page.locator('.shell').count()).toBe(0);
});
