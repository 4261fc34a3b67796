// Measures commits in a cluster of browser tabs: `npm run bench:tabs [-- --json]`.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { bundlers, gzippedBytesOf } from '../runtime-browser/bundle.ts';
import { serveSite } from '../runtime-browser/site.ts';
import { launchChromiumOnProfile } from '../support/chromium.ts';

const SEATS = 3;
const WARM_UP_MS = 1000;
const DURATION_MS = 4000;

const { values: flags } = parseArgs({ options: { json: { type: 'boolean' } } });

async function measure(pages, inFlight) {
  const run = (durationMs) =>
    Promise.all(
      pages.map((page) =>
        page.evaluate((load) => bench.run(load), { inFlight: inFlight / pages.length, durationMs }),
      ),
    );
  await run(WARM_UP_MS);
  const latenciesMs = (await run(DURATION_MS)).flat().sort((a, b) => a - b);
  await pages[0].evaluate(() => bench.checkTotal());
  const percentileMs = (share) => Number(latenciesMs[Math.floor(share * latenciesMs.length)].toFixed(1));
  const perSecond = Math.round((1000 * latenciesMs.length) / DURATION_MS);
  return { inFlight, perSecond, medianMs: percentileMs(0.5), p99Ms: percentileMs(0.99) };
}

async function openTabs(context, url, count) {
  const pages = [];
  for (let opened = 0; opened < count; opened++) {
    pages.push(await context.newPage());
    await pages[opened].goto(url);
  }
  const hostsItsShare = (share) => {
    const { seats } = bench.stm.status();
    return seats.length === share && seats.every(({ phase }) => phase === 'running');
  };
  for (const page of pages) await page.waitForFunction(hostsItsShare, SEATS / count);
  return pages;
}

/** Each cluster gets a profile on disk, because a browser without one keeps IndexedDB in memory. */
async function measureCluster(url, tabs) {
  const profile = mkdtempSync(join(tmpdir(), 'paxos-stm-bench-'));
  const context = await launchChromiumOnProfile(profile);
  try {
    const pages = await openTabs(context, url, tabs);
    // The last of several tabs hosts a follower.
    const rows = [await measure(pages.slice(-1), 1), await measure(pages, 96), await measure(pages, 1536)];
    return rows.map((row) => ({ tabs, ...row }));
  } finally {
    await context.close();
    rmSync(profile, { recursive: true, force: true });
  }
}

async function measureBundle(bundler) {
  const scripts = await bundlers[bundler]();
  const tabsOnly = scripts.filter(({ isLazy }) => !isLazy);
  return { bundler, tabsOnlyGzipBytes: gzippedBytesOf(tabsOnly), joinedGzipBytes: gzippedBytesOf(scripts) };
}

const site = await serveSite(fileURLToPath(new URL('tabs-page.ts', import.meta.url)));
try {
  const commits = [...(await measureCluster(site.url, 1)), ...(await measureCluster(site.url, 3))];
  const bundles = await Promise.all(Object.keys(bundlers).map(measureBundle));
  if (flags.json) console.log(JSON.stringify({ commits, bundles }));
  else for (const rows of [commits, bundles]) console.table(rows);
} finally {
  site.close();
}
