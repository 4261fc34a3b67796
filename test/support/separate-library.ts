import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { SimulatedProcess } from '../../actors/simulation/process.ts';

const [{ text }] = buildSync({
  stdin: {
    contents: `export * from './index.ts'; export { Stm } from './replica/api/stm.ts';`,
    resolveDir: fileURLToPath(new URL('../../actors', import.meta.url)),
  },
  bundle: true,
  globalName: 'library',
  write: false,
}).outputFiles;

/** A copy of the library that knows no classes yet, as in a process of its own. */
export const loadLibrary = new Function(`'use strict'; ${text}; return library;`);

/** Starts a voter of that copy on a simulated replica's disk and links. */
export function bootWith(library, cluster, id, options = {}) {
  const process = new SimulatedProcess(cluster.scheduler, cluster.random.fork());
  const members = cluster.voters.map((voter) => `replica-${voter}`);
  const transport = cluster.network.transportFor(id, process, 'write');
  const stm = new library.Stm(
    { id, members, ...options },
    { transport, store: cluster.disk(id).storeFor(process), clock: process },
  );
  const crash = () => {
    process.isAlive = false;
    cluster.network.disconnect(id, true);
    cluster.disk(id).losePower(0);
  };
  return { stm, crash, started: stm.start() };
}
