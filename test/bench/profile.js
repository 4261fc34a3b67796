import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector';
import { sum } from './measure.js';

/** A sample goes to the innermost function on its stack whose file is listed here. */
const PARTS = [
  ['Transactions: bodies, certifying, applying', /actors\/memory|certification|write-history|bench\/replica/],
  ['XState and the machines', /xstate|dist\/machines/],
  ['Sockets', /\/ws\/|engine\.io|socket\.io|node:net|stream_base|actors\/link|runtime-node\/network/],
  ['LevelDB', /-level\/|runtime-node\/store/],
  ['Frames, checksums and the engine', /actors\/replica/],
];
const REST = "The event loop and the benchmark's callers";
const GARBAGE = 'Garbage collection';
const OTHER_THREADS = 'Other threads: disk, compiler, collector';

const mainThreadMicroseconds = () =>
  Number(readFileSync('/proc/thread-self/schedstat', 'utf8').split(' ')[0]) / 1000;

function samplesByPart({ nodes }) {
  const nodesById = new Map(nodes.map((node) => [node.id, node]));
  const samples = new Map([...PARTS.map(([part]) => part), GARBAGE, REST].map((part) => [part, 0]));
  const visit = ({ callFrame: { functionName, url }, hitCount, children = [] }, outerPart) => {
    if (functionName === '(idle)') return;
    const ownPart =
      functionName === '(garbage collector)' ? GARBAGE : PARTS.find(([, files]) => files.test(url))?.[0];
    const part = ownPart ?? outerPart;
    samples.set(part, samples.get(part) + hitCount);
    for (const child of children) visit(nodesById.get(child), part);
  };
  visit(nodes[0], REST);
  return samples;
}

/** Returns a function that stops it, and shares out the CPU time that the process has used since. Needs Linux. */
export function startProfile() {
  const session = new Session();
  session.connect();
  session.post('Profiler.enable');
  session.post('Profiler.start');
  const mainBefore = mainThreadMicroseconds();
  return (processMicroseconds) => {
    const main = mainThreadMicroseconds() - mainBefore;
    let samples;
    // Within one thread, the inspector answers before `post` returns.
    session.post('Profiler.stop', (_error, { profile }) => {
      samples = samplesByPart(profile);
    });
    session.disconnect();
    const total = sum([...samples.values()]);
    const shares = [...samples].map(([part, count]) => [part, (main * count) / total]);
    return { ...Object.fromEntries(shares), [OTHER_THREADS]: processMicroseconds - main };
  };
}
