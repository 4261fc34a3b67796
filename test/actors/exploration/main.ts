import { describeBounds } from '../../../actors/exploration/bounds.ts';
import { explore } from '../../../actors/exploration/explore.ts';
import { LARGE, QUICK } from './bounds.ts';

const row = (...cells) =>
  console.log(cells.map((cell, at) => (at < 3 ? String(cell).padStart(14) : cell)).join('  '));

console.log('Messages are delayed, reordered, duplicated and lost in every possible way.\n');
row('cluster states', 'voter states', 'seconds', 'bounds');
for (const bounds of [...Object.values(QUICK), ...LARGE]) {
  const startMs = performance.now();
  const { clusterStates, voterStates, counterexample } = explore(bounds);
  if (counterexample) {
    console.log(`\n${counterexample}`);
    process.exit(1);
  }
  const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
  row(
    clusterStates,
    voterStates.reduce((sum, { size }) => sum + size, 0),
    seconds,
    describeBounds(bounds),
  );
}
console.log('\nAgreement and validity hold in every state.');
