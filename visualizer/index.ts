export { mountPanel } from './live/panel.tsx';
export { shareReports } from './live/tab-source.ts';
