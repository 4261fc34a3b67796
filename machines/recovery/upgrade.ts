import { FIRST_FORMAT, type Format, NEWEST_FORMAT } from '../format-versions.ts';
import type { Holdout, Received } from '../messages.ts';
import { isVoter, type ReplicaId } from '../vocabulary.ts';

// Collects every replica's consent to the newest format, before the cluster raises it.

/** What a greeting says is believed for this many times the usual patience, which is the pause between two. */
const GREETING_LIFETIME_FACTOR = 3;

interface VoterConsent {
  id: ReplicaId;
  /** `null` for release 1, whose greetings name no format. */
  accepts: Format | null;
  hasOlderClients: boolean;
  ticksLeft: number;
}

/** What a replica knows of who is ready for the newest format. */
export interface Upgrade {
  inForce: Format;
  /** The other voters that have greeted it lately. */
  voters: VoterConsent[];
  /** Counts down from the last greeting of a non-voter that is not ready. */
  olderClientTicks: number;
  /** The transport knows of such a non-voter, which may be too idle to greet. */
  hasOlderPeers: boolean;
  /** A non-voter meets no one but voters, and takes their word. */
  reported: Holdout[];
}

export const NO_UPGRADE: Upgrade = {
  inForce: FIRST_FORMAT,
  voters: [],
  olderClientTicks: 0,
  hasOlderPeers: false,
  reported: [],
};

export const hasOlderClients = ({ olderClientTicks, hasOlderPeers }: Upgrade): boolean =>
  olderClientTicks > 0 || hasOlderPeers;

export function withGreeting(upgrade: Upgrade, hello: Received<'hello'>, patienceTicks: number): Upgrade {
  const { from: id, accepts = null, hasOlderClients = false } = hello;
  const ticksLeft = GREETING_LIFETIME_FACTOR * patienceTicks;
  if (!isVoter(id)) {
    return (accepts ?? FIRST_FORMAT) < NEWEST_FORMAT ? { ...upgrade, olderClientTicks: ticksLeft } : upgrade;
  }
  const { voters } = withoutVoter(upgrade, id);
  return { ...upgrade, voters: [...voters, { id, accepts, hasOlderClients, ticksLeft }] };
}

/** A voter that has gone may come back as an older release. */
export const withoutVoter = (upgrade: Upgrade, voter: ReplicaId): Upgrade => ({
  ...upgrade,
  voters: upgrade.voters.filter(({ id }) => id !== voter),
});

export const afterTick = (upgrade: Upgrade): Upgrade => ({
  ...upgrade,
  olderClientTicks: Math.max(0, upgrade.olderClientTicks - 1),
  voters: upgrade.voters.flatMap((voter) =>
    voter.ticksLeft > 1 ? [{ ...voter, ticksLeft: voter.ticksLeft - 1 }] : [],
  ),
});

function causeOf(consent: Omit<VoterConsent, 'ticksLeft'> | undefined): Holdout['cause'] | undefined {
  if (!consent) return 'absent';
  if (consent.accepts === null) return 'older';
  if (consent.accepts < NEWEST_FORMAT) return 'held';
  return consent.hasOlderClients ? 'clients' : undefined;
}

/** The voters that keep the cluster from raising its format, as the replica `id` sees it. */
export function holdoutsOf(context: {
  id: ReplicaId;
  own: { members: string[]; accepts: Format };
  upgrade: Upgrade;
}): Holdout[] {
  const { id, own, upgrade } = context;
  if (upgrade.inForce >= NEWEST_FORMAT) return [];
  if (!isVoter(id)) return upgrade.reported;
  const consents = [
    { id, accepts: own.accepts, hasOlderClients: hasOlderClients(upgrade) },
    ...upgrade.voters,
  ];
  return own.members.flatMap((_, voter) => {
    const cause = causeOf(consents.find((consent) => consent.id === voter));
    return cause ? [{ id: voter, cause }] : [];
  });
}
