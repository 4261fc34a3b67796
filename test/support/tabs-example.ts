import { fileURLToPath } from 'node:url';
import { createServer } from 'vite';
import { onTestFinished } from 'vitest';
import { freePorts } from './ports.ts';
import { tempFolder } from './temp-folder.ts';

/** Serves examples/tabs until the test ends, and resolves with its URL. */
export async function serveTabsExample() {
  const root = fileURLToPath(new URL('../../examples/tabs', import.meta.url));
  const [port] = await freePorts(1);
  // Without watching, an edit made while the test runs cannot reload its pages.
  const server = { host: '127.0.0.1', port, watch: null };
  const vite = await createServer({ root, cacheDir: tempFolder(), logLevel: 'error', server });
  onTestFinished(() => vite.close());
  return (await vite.listen()).resolvedUrls.local[0];
}
