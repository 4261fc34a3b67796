import { type Effect, type ReplicaEvent, send } from '../../../machines/events.ts';
import type { Cluster, Holdout } from '../../../machines/messages.ts';
import { ruleMakers } from '../rulebook.ts';
import { isVoter } from './common.ts';

const NEWEST = 2;

export interface FormatFacts {
  id: number;
  members: string[];
  patienceTicks: number;
  accepts: number;
  cluster: Cluster | null;
  inForce: number;
  /** By voter, what its latest greeting said, while that is recent and its link has not closed. */
  greetings: Record<number, { accepts?: number; hasOlderClients?: boolean; ageTicks: number }>;
  /** The ticks since a non-voter that is not ready greeted it, while that is recent. */
  olderClientAgeTicks: number | null;
  hasOlderPeers: boolean;
  reportedHoldouts: Holdout[];
}

export const NO_FORMAT_FACTS = {
  inForce: 1,
  greetings: {},
  olderClientAgeTicks: null,
  hasOlderPeers: false,
  reportedHoldouts: [],
} satisfies Partial<FormatFacts>;

export const servesOlderClients = ({ olderClientAgeTicks, hasOlderPeers }: FormatFacts): boolean =>
  olderClientAgeTicks !== null || hasOlderPeers;

export function holdoutsIn(facts: FormatFacts): Holdout[] {
  if (facts.inForce === NEWEST) return [];
  if (!isVoter(facts.id)) return facts.reportedHoldouts;
  const own = { accepts: facts.accepts, hasOlderClients: servesOlderClients(facts) };
  return [...facts.members.keys()].flatMap((id): Holdout[] => {
    const said = id === facts.id ? own : facts.greetings[id];
    if (!said) return [{ id, cause: 'absent' }];
    if (said.accepts !== NEWEST) return [{ id, cause: said.accepts ? 'held' : 'older' }];
    return said.hasOlderClients ? [{ id, cause: 'clients' }] : [];
  });
}

function age(facts: FormatFacts): void {
  const isStale = (ageTicks: number): boolean => ageTicks >= 3 * facts.patienceTicks;
  for (const [id, greeting] of Object.entries(facts.greetings)) {
    if (isStale(++greeting.ageTicks)) delete facts.greetings[Number(id)];
  }
  if (facts.olderClientAgeTicks !== null && isStale(++facts.olderClientAgeTicks))
    facts.olderClientAgeTicks = null;
}

export function recordFormat(facts: FormatFacts, event: ReplicaEvent): void {
  if (facts.inForce === NEWEST) return;
  if (event.type === 'formatRaised') facts.inForce = event.format;
  else if (event.type === 'olderPeers') facts.hasOlderPeers = event.arePresent;
  else if (event.type === 'linkDown') delete facts.greetings[event.peer];
  else if (event.type === 'tick') age(facts);
  else if (event.type === 'introduction' && !isVoter(facts.id)) {
    facts.reportedHoldouts = event.holdouts ?? [{ id: event.from, cause: 'older' }];
  } else if (event.type === 'hello') {
    const { from, accepts, hasOlderClients } = event;
    if (isVoter(from)) facts.greetings[from] = { accepts, hasOlderClients, ageTicks: 0 };
    else if (accepts !== NEWEST) facts.olderClientAgeTicks = 0;
  }
}

const isRaiseDue = (facts: FormatFacts): boolean =>
  facts.inForce < NEWEST && isVoter(facts.id) && facts.cluster !== null && holdoutsIn(facts).length === 0;

const raiseTo = (cluster: Cluster): Effect[] =>
  cluster.format ? [{ type: 'raiseFormat', format: cluster.format }] : [];

const { must } = ruleMakers<FormatFacts>();

export const formatRules = [
  must(
    'takes the format of a cluster that it joins',
    'any',
    ({ effects, after }) =>
      !after.cluster && effects.flatMap((effect) => (effect.type === 'join' ? raiseTo(effect.cluster) : [])),
  ),
  must(
    'asks for the newest format only while every voter has lately accepted it, for itself and its non-voters',
    ['tick', 'leaderChanged'],
    ({ before }) =>
      isRaiseDue(before) && [
        send(before.id, { type: 'forward', batch: `format!${NEWEST}`, size: 0, relayed: false }),
      ],
  ),
];
