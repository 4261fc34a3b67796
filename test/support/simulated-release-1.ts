import { pathToFileURL } from 'node:url';
import { SimulatedProcess } from '../../actors/simulation/process.ts';
import { release1Path } from './release-1.ts';
import { track } from './simulated-cluster.ts';

const release1 = await import(pathToFileURL(release1Path('dist/actors/replica/stm.js')).href);

/** Starts the real release 1 on a simulated replica's disk and links. */
export function bootRelease1(cluster, id, options = {}) {
  cluster.crash(id);
  const process = new SimulatedProcess(cluster.scheduler, cluster.random.fork());
  const refusals = [];
  const note = (_details, message) => void (message.includes('refused') && refusals.push(message));
  const logger = { debug: note, info: note, warn: note, error: note };
  const place =
    id < 100 ? { id, members: cluster.voters.map((voter) => `replica-${voter}`) } : { id: null, members: [] };
  const transport = cluster.network.transportFor(id, process, 'write');
  const stm = new release1.Stm(
    { ...place, logger, ...options },
    { transport, store: cluster.disk(id).storeFor(process), clock: process },
  );
  const crash = () => {
    process.isAlive = false;
    cluster.network.disconnect(id, true);
    cluster.disk(id).losePower(0);
  };
  return { stm, process, refusals, crash, started: track(stm.start()) };
}
