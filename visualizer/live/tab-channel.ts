import * as v from 'valibot';
import { Report } from '../../actors/observation/report.ts';
import { replicaOf, type Stm } from '../../actors/replica/api/stm.ts';
import { namespaceOfTab } from '../../runtime-browser/tab-stm.ts';

/** Cursors are by the life of a replica, since seats move from tab to tab. */
export const Question = v.object({ asker: v.number(), cursors: v.record(v.string(), v.number()) });
export const Answer = v.object({
  to: v.number(),
  tab: v.string(),
  pages: v.array(v.object({ life: v.string(), cursor: v.number(), reports: v.array(Report) })),
});

export const channelOf = (stm: Stm): BroadcastChannel =>
  new BroadcastChannel(`${namespaceOfTab(stm)}visualizer`);
export const lifeOf = (stm: Stm): string => replicaOf(stm).engine.system.snapshotOf('acceptor').context.life;
