import type { RecordedAction } from './recorded-actions.ts';
import type { View, Views } from './views.ts';
import type { Voter } from './voter.ts';

/** Stands for every combination of one state from each view. All of them have done the same actions. */
export interface ClusterState {
  places: { views: Views; view: View }[];
  /** The step that led here. */
  voter: Voter | null;
  actions: RecordedAction[];
  previous: ClusterState | null;
}
