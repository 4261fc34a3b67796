import { runSeed } from '../../../actors/simulation/soak/seeded-run.ts';

let cpuBefore = { user: 0, system: 0 };

process.on('message', async (seed: number) => {
  const report = await runSeed(seed);
  const { user, system } = process.cpuUsage(cpuBefore);
  cpuBefore = process.cpuUsage();
  // A rejection that nobody handled ends the process by then, and is blamed on the right seed.
  setImmediate(() => process.send({ seed, report, cpuMs: (user + system) / 1000 }));
});
