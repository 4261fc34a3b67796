import type { Membership } from '../../../machines/membership.ts';
import type { Value } from '../../../machines/vocabulary.ts';

export type Change = Pick<Membership, 'voters' | 'nextId'>;

export const epochOf = (ballot: number): number => Math.floor(ballot / 1e10);

/** The ballot of `epoch` that corresponds to `ballot` of the first. */
export const ballotIn = (epoch: number, ballot: number): number => epoch * 1e10 + ballot;

/** What the first command in `value` that names `epoch` makes of the voters. */
export function changeIn(epoch: number, value: Value): Change | undefined {
  for (const batch of value) {
    const [command, named, ...rest] = batch.split('!');
    if (command === 'voters' && Number(named) === epoch) return JSON.parse(rest.join('!'));
  }
  return undefined;
}
