import type { ComponentChildren } from 'preact';
import type { FieldsReport } from '../../actors/observation/report.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import { aliasesOf } from '../model/aliases.ts';
import { nameOf, type PendingCall, type Picture, type TransactionView } from '../model/scene.ts';
import { Card } from './card.tsx';
import { exactly } from './format.ts';
import { Icon } from './icon.tsx';

type Alias = (field: string) => string;

const originName = (id: ReplicaId | undefined): string => (id === undefined ? 'another replica' : nameOf(id));

interface FieldsProps {
  verb: string;
  fields: FieldsReport;
  culprit?: string | null;
  alias: Alias;
}

function Fields({ verb, fields: { names, more }, culprit, alias }: FieldsProps) {
  // Looking a label up is how every transaction starts, so it is named only where it matters.
  const telling = names.filter(
    (name) => verb === 'writes' || name === culprit || !name.startsWith('registry'),
  );
  const lookups = names.filter((name) => !telling.includes(name));
  return (
    <>
      <dt>{verb}</dt>
      <dd title={names.join('\n')}>
        {(telling.length > 0 ? telling : lookups).map((name, index) => (
          <code key={index} class={name === culprit ? 'culprit' : undefined}>
            {alias(name)}
          </code>
        ))}
        {more > 0 && <span>+{exactly(more)}</span>}
      </dd>
    </>
  );
}

function Cause({
  transaction: { abort, start, winnerOrigin },
  alias,
}: {
  transaction: TransactionView;
  alias: Alias;
}) {
  if (!abort) return null;
  if (abort.cause === 'inapplicable') return <p class="cause">It names an object that has been freed.</p>;
  const field = abort.field === null ? 'a field' : <code>{alias(abort.field)}</code>;
  if (abort.cause === 'predecessor')
    return <p class="cause">It read {field} from an earlier transaction of its batch, which aborted.</p>;
  return (
    <p class="cause">
      It read {field} as of slot {exactly(start)}, but <b>{originName(winnerOrigin)}</b> wrote it first, in
      slot {exactly(abort.writtenAt ?? 0)}.
    </p>
  );
}

function Transaction({ transaction, alias }: { transaction: TransactionView; alias: Alias }) {
  const { abort, origin, slot, attempt, reads, writes } = transaction;
  return (
    <li class={abort ? 'aborted' : 'committed'}>
      <header>
        <strong>
          <Icon name={abort ? 'close' : 'check'} /> {abort ? 'aborted' : 'committed'}
        </strong>{' '}
        <span>
          from <b>{originName(origin)}</b>
          {attempt > 1 && `, attempt ${attempt}`}
        </span>{' '}
        <span class="slot">slot {exactly(slot)}</span>
      </header>
      <dl>
        <Fields verb="reads" fields={reads} culprit={abort?.field} alias={alias} />
        <Fields verb="writes" fields={writes} alias={alias} />
      </dl>
      <Cause transaction={transaction} alias={alias} />
    </li>
  );
}

interface TransactionsProps {
  picture: Picture;
  pending: readonly PendingCall[];
  isLive: boolean;
  form: ComponentChildren;
}

export function Transactions({
  picture: { transactions, replicas },
  pending,
  isLive,
  form,
}: TransactionsProps) {
  const reports = replicas.flatMap(({ report }) => report ?? []);
  const alias = aliasesOf(reports.sort((a, b) => b.status.applied - a.status.applied)[0]?.objects);
  return (
    <Card title="Transactions" note={isLive ? 'newest first; a sample under load' : 'newest first'}>
      <ol class="scroll">
        {pending.toReversed().map(({ key, origin, label }) => (
          <li key={key} class="pending">
            <header>
              <strong>
                <Icon name="wait" /> waiting
              </strong>{' '}
              <span>
                on <b>{nameOf(origin)}</b>: {label}
              </span>
            </header>
          </li>
        ))}
        {transactions.map((transaction) => (
          <Transaction key={transaction.key} transaction={transaction} alias={alias} />
        ))}
        {pending.length + transactions.length === 0 && <li class="blank">None since you began watching.</li>}
      </ol>
      {form}
    </Card>
  );
}
