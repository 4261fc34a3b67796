import { once } from 'node:events';
import { createServer } from 'node:http';
import { basename } from 'node:path';
import { build } from 'esbuild';

async function scriptsOf(entry, folder, library) {
  const { outputFiles } = await build({
    entryPoints: { main: entry },
    alias: library && { 'paxos-stm/browser': library },
    bundle: true,
    splitting: true,
    format: 'esm',
    target: 'es2022',
    outdir: 'site',
    write: false,
  });
  return outputFiles.map(({ path, text }) => [folder + basename(path), text]);
}

/**
 * Bundles `entry` and serves it on loopback, in a page under every path that is not a script's.
 * Under `older/`, it is bundled with the module `olderLibrary` in the place of `paxos-stm/browser`.
 */
export async function serveSite(entry, olderLibrary) {
  const older = olderLibrary ? await scriptsOf(entry, '/older/', olderLibrary) : [];
  const scripts = new Map([...(await scriptsOf(entry, '/')), ...older]);
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', scripts.has(url) ? 'text/javascript' : 'text/html');
    response.end(scripts.get(url) ?? '<!doctype html><script type="module" src="main.js"></script>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}/`,
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}
