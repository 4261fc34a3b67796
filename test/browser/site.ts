import { once } from 'node:events';
import { createServer } from 'node:http';
import { basename } from 'node:path';
import { build } from 'esbuild';

/** Bundles `entry` and serves it on loopback, in a page under every path that is not a script's. */
export async function serveSite(entry) {
  const { outputFiles } = await build({
    entryPoints: { main: entry },
    bundle: true,
    splitting: true,
    format: 'esm',
    target: 'es2022',
    outdir: 'site',
    write: false,
  });
  const scripts = new Map(outputFiles.map(({ path, text }) => [`/${basename(path)}`, text]));
  const server = createServer(({ url }, response) => {
    response.setHeader('content-type', scripts.has(url) ? 'text/javascript' : 'text/html');
    response.end(scripts.get(url) ?? '<!doctype html><script type="module" src="/main.js"></script>');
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
