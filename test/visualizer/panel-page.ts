// The built package, as an application's bundler would find it.
import { createReplica } from '../../dist/runtime-browser/index.js';
import { mountPanel, shareReports } from '../../dist/visualizer/index.js';

const stm = createReplica({ cluster: new URLSearchParams(location.search).get('cluster') ?? 'watched' });
shareReports(stm);
document.body.style.cssText = 'margin: 0; height: 100vh';
Object.assign(window, { stm, mountPanel, started: stm.start() });
