import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { eventually } from '../support/eventually.ts';
import { TOTAL } from './bank.ts';
import { driver } from './drivers.ts';
import { serveSite } from './site.ts';

/** Serves the test page for the tests of one file. */
export function useSite(findOlderLibrary) {
  const site = {};
  beforeAll(async () => {
    await driver.find();
    Object.assign(
      site,
      await serveSite(fileURLToPath(new URL('page.ts', import.meta.url)), findOlderLibrary?.()),
    );
  }, 15 * 60_000);
  afterAll(() => site.close?.());
  return site;
}

/** The open tabs of one browser, and every transfer that any of them has acknowledged. */
export class Tabs {
  pages = [];
  acknowledged = [];
  #uncaught = [];
  #thaws = new Map();

  constructor(context, url, options = { cluster: 'bank' }) {
    Object.assign(this, { context, url, options });
  }

  /** Opens the page without starting a replica. `prepare` runs before the page's own script. */
  async visit(prepare, argument, path = '') {
    const page = await this.context.newPage();
    page.on('pageerror', (error) => this.#uncaught.push(error));
    page.on('console', (message) => {
      if (message.type() === 'debug') this.acknowledged.push(message.text());
    });
    if (prepare) await driver.addInitScript(page, prepare, argument);
    await page.goto(this.url + path);
    return page;
  }

  async open(prepare, argument) {
    const page = await this.visit(prepare, argument);
    await this.start(page);
    this.pages.push(page);
    return page;
  }

  async openMany(count, prepare, argument) {
    await Promise.all(Array.from({ length: count }, () => this.open(prepare, argument)));
    return [...this.pages];
  }

  start(page) {
    return page.evaluate((options) => app.start(options), this.options);
  }

  async reload(page) {
    await page.reload();
    await this.start(page);
  }

  async close(...pages) {
    this.pages = this.pages.filter((page) => !pages.includes(page));
    await Promise.all(pages.map((page) => page.close()));
  }

  /** Stops the page between two tasks without telling it, as a dialog or a breakpoint does. */
  async freeze(page, lastAct = '') {
    this.#thaws.set(page, await driver.freeze(page, lastAct));
    this.pages = this.pages.filter((other) => other !== page);
  }

  async thaw(page) {
    await this.#thaws.get(page)();
    this.pages.push(page);
  }

  /** Makes one transfer, and resolves with the milliseconds that it took. */
  async transfer(page) {
    const { receipt, tookMs } = await page.evaluate(async () => {
      const beganMs = performance.now();
      return { receipt: await app.teller.transfer(), tookMs: performance.now() - beganMs };
    });
    this.acknowledged.push(receipt);
    return tookMs;
  }

  work(...pages) {
    return Promise.all(pages.map((page) => page.evaluate(() => app.teller.work(console.debug))));
  }

  rest() {
    return Promise.all(this.pages.map((page) => page.evaluate(() => app.teller.rest())));
  }

  async progress(transfers = 30) {
    const goal = this.acknowledged.length + transfers;
    await eventually(() => this.acknowledged.length).toBeGreaterThanOrEqual(goal);
  }

  /** Waits until each seat has one host and votes, one leads, and they are spread evenly. Returns the statuses. */
  async settled(seatCount = 3) {
    let statuses = [];
    await eventually(async () => {
      statuses = await Promise.all(this.pages.map(statusOf));
      const seats = statuses.flatMap((status) => status.seats);
      const counts = statuses.map((status) => status.seats.length);
      return {
        voting: seats.map(({ id, phase }) => (phase === 'running' ? id : phase)).sort(),
        leaders: seats.filter(({ role }) => role === 'leader').length,
        isEven: Math.max(...counts) - Math.min(...counts) <= 1,
      };
    }).toEqual({ voting: [...Array(seatCount).keys()], leaders: 1, isEven: true });
    return statuses;
  }

  async leader() {
    return this.pages[(await this.settled()).findIndex(({ role }) => role === 'leader')];
  }

  /** Every open tab has the whole total and each acknowledged transfer once, and all hold the same state. */
  async expectIntact() {
    expect(this.acknowledged.length).toBeGreaterThan(0);
    for (const page of this.pages) {
      const { total, receipts } = await page.evaluate(() => app.audit());
      expect(total).toBe(TOTAL);
      expect(this.acknowledged.filter((receipt) => receipts[receipt] !== 1)).toEqual([]);
      expect(Object.values(receipts).filter((times) => times !== 1)).toEqual([]);
    }
    await eventually(async () => new Set(await Promise.all(this.pages.map(hashOf))).size).toBe(1);
    expect(this.#uncaught).toEqual([]);
  }
}

export const statusOf = (page) => page.evaluate(() => app.stm.status());
export const hashOf = (page) => page.evaluate(() => app.stm.stateHash());
export const errorsOf = (page) => page.evaluate(() => app.errors);

/** Shares one browser among the tests of a file. Each has its own storage. */
export function useTabs({ findOlderLibrary, ...launchOptions } = {}) {
  const site = useSite(findOlderLibrary);
  const shared = {};
  beforeAll(async () => {
    shared.browser = await driver.launch(launchOptions);
  });
  afterAll(() => shared.browser?.close());
  return async (options) => {
    const context = await driver.newContext(shared.browser);
    onTestFinished(() => context.close());
    return new Tabs(context, site.url, options);
  };
}
