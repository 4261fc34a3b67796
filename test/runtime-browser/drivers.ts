// What the browser tests do differently in each browser. The vitest project says which one is meant.
import { once } from 'node:events';
import { findChromium, launchChromium, launchChromiumOnProfile } from '../support/chromium.ts';
import { findFirefox, launchFirefox } from '../support/firefox.ts';

/** Opens a `confirm()` right after `lastAct`, and resolves with the way to close it. */
export async function openDialog(page, lastAct = '') {
  const opened = new Promise((resolve) => page.once('dialog', resolve));
  await page.evaluate(`void setTimeout(async () => { ${lastAct}; confirm('Go on?'); })`);
  const dialog = await opened;
  return () => dialog.accept();
}

const chromium = {
  find: findChromium,
  launch: ({ args } = {}) => launchChromium({ ignoreDefaultArgs: ['--disable-back-forward-cache'], args }),
  launchOnProfile: launchChromiumOnProfile,
  newContext: (browser) => browser.newContext(),
  addInitScript: (page, script, argument) => page.addInitScript(script, argument),

  async freeze(page, lastAct) {
    const session = await page.context().newCDPSession(page);
    await session.send('Debugger.enable');
    const paused = new Promise((resolve) => session.once('Debugger.paused', resolve));
    void session
      .send('Runtime.evaluate', { expression: `(async () => { ${lastAct}; debugger; })()` })
      .catch(() => {});
    await paused;
    return () => session.send('Debugger.disable');
  },

  async kill(context) {
    const session = await context.browser().newBrowserCDPSession();
    const { processInfo } = await session.send('SystemInfo.getProcessInfo');
    const closed = context.waitForEvent('close');
    process.kill(processInfo.find(({ type }) => type === 'browser').id, 'SIGKILL');
    await closed;
  },
};

/** Playwright does the same for Chromium. The tests that want slow timers slow them themselves. */
const UNTHROTTLED = {
  'dom.min_background_timeout_value': 4,
  'dom.min_background_timeout_value_without_budget_throttling': 4,
  'dom.timeout.enable_budget_timer_throttling': false,
};

const firefox = {
  find: findFirefox,
  launch: ({ preferences } = {}) => launchFirefox({ ...UNTHROTTLED, ...preferences }),
  launchOnProfile: (folder) => launchFirefox(UNTHROTTLED, folder),
  newContext: (browser) => browser.createBrowserContext(),
  addInitScript: (page, script, argument) => page.evaluateOnNewDocument(script, argument),
  // WebDriver BiDi has no debugger.
  freeze: openDialog,

  async kill(browser) {
    const exited = once(browser.process(), 'exit');
    browser.process().kill('SIGKILL');
    await exited;
  },
};

export const isFirefox = process.env.TEST_BROWSER === 'firefox';
export const driver = isFirefox ? firefox : chromium;
