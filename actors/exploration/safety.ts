import { isSameValue, type Value, type Vote } from '../../machines/vocabulary.ts';
import { isVoid, settledBy } from './epochs.ts';
import type { RecordedAction } from './recorded-actions.ts';

const show = (value: Value): string => `[${value.join(' ')}]`;

const areRivals = (a: Vote, b: Vote): boolean => a.slot === b.slot && !isSameValue(a.value, b.value);

function disagreement(proposals: Vote[], chosen: Vote[]): string | undefined {
  for (const proposal of proposals) {
    const { slot, ballot, value } = proposal;
    const twin = proposals.find((other) => other.ballot === ballot && areRivals(other, proposal));
    if (twin)
      return `Ballot ${ballot} proposed both ${show(value)} and ${show(twin.value)} for slot ${slot}.`;
    // Two chosen values would need such a proposal first, so this finds them a few steps sooner.
    const earlier = chosen.find((other) => other.ballot < ballot && areRivals(other, proposal));
    if (earlier)
      return `Slot ${slot} chose ${show(earlier.value)} under ballot ${earlier.ballot}, yet ballot ${ballot} proposed ${show(value)}.`;
  }
  return undefined;
}

function falseClaim(action: RecordedAction, proposals: Vote[], chosen: Vote[]): string | undefined {
  if (action.type === 'decision') {
    const { slot, value } = action;
    if (chosen.some((vote) => vote.slot === slot && isSameValue(vote.value, value))) return undefined;
    return `A learner delivered ${show(value)} in slot ${slot}, but no majority has stored a vote for that.`;
  }
  if (action.type !== 'message' || action.message.type !== 'commit') return undefined;
  const { ballot, through } = action.message;
  const unchosen = proposals.find(
    (proposal) =>
      proposal.ballot === ballot &&
      proposal.slot <= through &&
      !chosen.some((vote) => vote.slot === proposal.slot && !areRivals(vote, proposal)),
  );
  return (
    unchosen &&
    `Ballot ${ballot} called ${show(unchosen.value)} chosen in slot ${unchosen.slot}, but no majority has stored a vote for that.`
  );
}

function invention(actions: readonly RecordedAction[], chosen: Vote[]): string | undefined {
  const submitted = actions.filter((action) => action.type === 'submission').map(({ batch }) => batch);
  const invented = chosen.find(({ value }) => value.some((batch) => !submitted.includes(batch)));
  return invented && `Slot ${invented.slot} chose ${show(invented.value)}, which nobody submitted.`;
}

/** Says how agreement or validity is broken, given everything that has been done so far, each action once. */
export function violationIn(actions: readonly RecordedAction[], founders: number): string | undefined {
  const settled = settledBy(actions, founders);
  const { chosen } = settled;
  const proposals: Vote[] = [];
  for (const action of actions)
    if (action.type === 'message' && action.message.type === 'accept' && !isVoid(action.message, settled))
      proposals.push(action.message);
  let violation = disagreement(proposals, chosen) ?? invention(actions, chosen);
  for (const action of actions) violation ??= falseClaim(action, proposals, chosen);
  return violation;
}
