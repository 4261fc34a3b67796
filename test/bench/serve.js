import { setTimeout } from 'node:timers/promises';
import { measure } from './measure.js';
import { startProfile } from './profile.js';

/** Makes this process a replica under measurement, which answers the benchmark's commands. */
export function serve(operations, commands) {
  const all = {
    ...commands,
    run: ({ operation, ...load }) => measure(operations[operation], load),

    /** What this replica spends while a load is measured, whether or not it has callers of its own. */
    async meter({ warmUpMs, durationMs, isProfiled }) {
      await setTimeout(warmUpMs);
      const stopProfile = isProfiled ? startProfile() : undefined;
      const [cpuBefore, before] = [process.cpuUsage(), commands.status()];
      await setTimeout(durationMs);
      const [{ user, system }, after] = [process.cpuUsage(cpuBefore), commands.status()];
      return {
        cpuMicroseconds: user + system,
        commits: after.commits - before.commits,
        slots: after.applied - before.applied,
        microsecondsByPart: stopProfile?.(user + system),
      };
    },
  };
  process.on('message', async ({ id, command, argument }) => {
    process.send({ id, result: await all[command](argument) });
  });
  process.on('disconnect', () => process.exit());
}
