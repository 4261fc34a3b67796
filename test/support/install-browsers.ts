// Installs the browsers ahead of the tests, whose time limits a download could exceed.
import { findChromium } from './chromium.ts';
import { findFirefox } from './firefox.ts';

await findChromium();
await findFirefox();
