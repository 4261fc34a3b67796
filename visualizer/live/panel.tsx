import { render } from 'preact';
import { ConfigurationError } from '../../actors/errors.ts';
import type { Stm } from '../../actors/replica/api/stm.ts';
import styles from '../styles/index.css?inline';
import { Monitor } from './monitor.ts';
import { LivePage } from './page.tsx';
import { shareReports } from './share-reports.ts';
import { TabSource } from './tab-source.ts';

/**
 * Shows the tabs of an application and their seats, live and read-only, inside `element`, which it
 * fills. Its styles and the page's do not touch. Returns a function that removes it.
 *
 * @throws ConfigurationError unless `stm` is from `paxos-stm/browser` and `element` is an element.
 */
export function mountPanel(stm: Stm, element: Element): () => void {
  if (!(element instanceof Element))
    throw new ConfigurationError(
      'The second argument of mountPanel must be the element to show the panel in.',
    );
  const stopSharing = shareReports(stm);
  const monitor = new Monitor();
  const source = new TabSource(stm, monitor);
  const host = element.appendChild(document.createElement('div'));
  host.style.height = '100%';
  const root = host.attachShadow({ mode: 'open' });
  // Unlike a style element, this passes a strict Content-Security-Policy.
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(styles);
  root.adoptedStyleSheets = [sheet];
  render(<LivePage monitor={monitor} subject="Browser tabs" />, root);
  return () => {
    render(null, root);
    host.remove();
    source.close();
    stopSharing();
  };
}
