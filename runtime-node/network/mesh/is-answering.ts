import type { Link } from '../../../actors/link/link.ts';
import { nodeClock } from '../../clock.ts';

/** Half of a link's silence, so that the one who dialled is still waiting for the verdict. */
const TICKS_TO_ANSWER = 4;

/**
 * Finds out whether a process is still at the other end of `link`. What arrives during the first tick does not
 * count, as it may have been sent by one that has died since. The first probe makes such a one's host hang up.
 */
export async function isAnswering(link: Link): Promise<boolean> {
  let endTick = (): void => {};
  link.wire.onClose(() => endTick());
  let framesBefore = Number.POSITIVE_INFINITY;
  for (let tick = 0; tick < TICKS_TO_ANSWER && link.wire.isOpen; tick++) {
    if (tick === 1) framesBefore = link.receivedFrames;
    link.probe();
    await new Promise<void>((resolve) => {
      const cancel = nodeClock.after(link.tickMs, resolve);
      endTick = () => {
        cancel();
        resolve();
      };
    });
    if (link.receivedFrames > framesBefore) return link.wire.isOpen;
  }
  return false;
}
