export { mountPanel } from './live/panel.tsx';
export { shareReports } from './live/share-reports.ts';
