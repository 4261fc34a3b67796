import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/temp-folder.ts';
import { driver } from './drivers.ts';
import { errorsOf, statusOf, Tabs, useSite } from './harness.ts';

const site = useSite();

test('five tabs transfer while being closed, reloaded and frozen, and a browser restart loses nothing', async () => {
  const profile = tempFolder();
  // A small checkpoint size makes seats change hands in the middle of checkpoints and transfers too.
  const options = { cluster: 'bank', checkpointBytes: 16_384, retainedLogBytes: 4096 };
  const tabs = new Tabs(await driver.launchOnProfile(profile), site.url, options);
  onTestFinished(() => tabs.context.close());
  await tabs.work(...(await tabs.openMany(5)));
  await tabs.progress();

  await tabs.close(await tabs.leader());
  await tabs.work(await tabs.open());
  await tabs.progress();

  const reloaded = [await tabs.leader(), tabs.pages.at(-1)];
  for (const page of new Set(reloaded)) {
    await tabs.reload(page);
    await tabs.work(page);
  }
  await tabs.progress();

  const frozen = await tabs.leader();
  await tabs.freeze(frozen);
  await tabs.close(await tabs.leader());
  await tabs.progress();
  await tabs.thaw(frozen);
  await tabs.work(await tabs.open());
  await tabs.progress();
  const { clusterId, checkpointed } = await statusOf(frozen);
  expect(checkpointed).toBeGreaterThan(0);
  expect((await Promise.all(tabs.pages.map(errorsOf))).flat()).toEqual([]);

  // As in a crash, no page and no database gets to tidy up.
  await driver.kill(tabs.context);
  Object.assign(tabs, { context: await driver.launchOnProfile(profile), pages: [] });
  const [page] = await tabs.openMany(2);
  await tabs.transfer(page);
  await tabs.expectIntact();
  expect(await statusOf(page)).toMatchObject({ clusterId });
});
