import { type Browser, launch } from 'puppeteer-core';
import { findProgram, installWithApt } from './programs.ts';

/** Keeps Firefox off the network. Without DNS, only addresses such as 127.0.0.1 can be reached. */
const OFFLINE_PREFERENCES = {
  'network.dns.disabled': true,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'toolkit.telemetry.enabled': false,
};

/** The path of Firefox: FIREFOX_PATH, else one on PATH, else one installed now. Throws if all fail. */
export function findFirefox(): Promise<string> {
  return findProgram({
    name: 'Firefox',
    variable: 'FIREFOX_PATH',
    commands: ['firefox-esr', 'firefox'],
    paths: ['/Applications/Firefox.app/Contents/MacOS/firefox'],
    installers: [() => installWithApt('firefox-esr')],
  });
}

/**
 * Starts a headless Firefox, on the profile in `folder` or else on an empty one. The caller closes it.
 * Puppeteer drives it over WebDriver BiDi, because Playwright needs a patched build.
 */
export async function launchFirefox(preferences: object = {}, folder?: string): Promise<Browser> {
  return launch({
    browser: 'firefox',
    executablePath: await findFirefox(),
    extraPrefsFirefox: { ...OFFLINE_PREFERENCES, ...preferences },
    userDataDir: folder,
    timeout: 120_000,
  });
}
