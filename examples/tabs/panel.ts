import type { Stm } from 'paxos-stm';
import { mountPanel, shareReports } from 'paxos-stm/visualizer';

/** Lets the "Look inside" button show the protocol at work in all open tabs. */
export function offerPanel(stm: Stm): void {
  const [button, panel] = [document.getElementById('inspect'), document.getElementById('panel')];
  if (!button || !panel) return;
  let unmount: (() => void) | undefined;
  shareReports(stm);
  button.addEventListener('click', () => {
    unmount?.();
    unmount = unmount ? undefined : mountPanel(stm, panel);
    button.textContent = unmount ? 'Back to the hall' : 'Look inside';
    button.setAttribute('aria-expanded', String(unmount !== undefined));
  });
}
