// A configuration names the voters of the day it was written. Any voter that still answers names today's.
import * as v from 'valibot';
import { clientAddressOf } from '../../address.ts';
import { askVoter } from './ask-voter.ts';
import type { ClientSettings } from './target.ts';

const VoterList = v.object({
  epoch: v.number(),
  voters: v.array(v.object({ id: v.number(), address: v.string(), clientPort: v.nullish(v.number()) })),
});

export interface CurrentVoter {
  id: number;
  /** Its replica port. */
  address: string;
  /** Of its client port: `null` if it has none, and `undefined` if no voter that answers has met it. */
  url: string | null | undefined;
}

/** The newest list that any of `urls` has, or `undefined` if none answers or all run release 1. */
export async function currentVoters(
  urls: readonly string[],
  settings: ClientSettings,
): Promise<{ epoch: number; voters: CurrentVoter[] } | undefined> {
  const answers = await Promise.allSettled(
    urls.map(async (url) => ({ url, ...(await askVoter(`${url}/voters`, VoterList, settings)) })),
  );
  const lists = answers
    .flatMap((answer) =>
      answer.status === 'fulfilled' && answer.value.voters.length > 0 ? [answer.value] : [],
    )
    .sort((a, b) => b.epoch - a.epoch);
  const [newest] = lists;
  if (!newest) return undefined;
  const known = lists.flatMap(({ voters }) => voters).filter(({ clientPort }) => clientPort !== undefined);
  const urlOf = (address: string): CurrentVoter['url'] => {
    const voter = known.find((other) => other.address === address);
    const clientAddress = voter && clientAddressOf(voter);
    return clientAddress && `${new URL(newest.url).protocol}//${clientAddress}`;
  };
  return {
    epoch: newest.epoch,
    voters: newest.voters.map(({ id, address }) => ({ id, address, url: urlOf(address) })),
  };
}
