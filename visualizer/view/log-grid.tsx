import type { Tally } from '../../actors/observation/report.ts';
import type { ReplicaId, Slot } from '../../machines/vocabulary.ts';
import { type Cell, type CellState, cellOf, slotsShown } from '../model/log.ts';
import { nameOf, type Picture, type ReplicaView } from '../model/scene.ts';
import { Card } from './card.tsx';
import { counted, exactly, shortBallot, withinEpoch } from './format.ts';
import { useSize } from './hooks.ts';

const COLUMN_WIDTH = 31;
const NAME_WIDTH = 30;
const LEGEND: CellState[] = ['storing', 'accepted', 'decided', 'applied', 'checkpointed'];

function markOf({ state, ballot }: Cell, tally: Tally | undefined): string {
  if (state === 'checkpointed') return '▪';
  if (state !== 'applied') return ballot === undefined ? '' : String(withinEpoch(ballot));
  if (!tally) return '·';
  return (tally.commits > 0 ? '✓' : '') + (tally.aborts > 0 ? '✕' : '') || '–';
}

function titleOf({ state, ballot }: Cell, tally: Tally | undefined): string {
  if (ballot !== undefined) return `${state} under ballot ${shortBallot(ballot)}`;
  if (state === 'empty' || !tally) return state;
  return `${state}: ${counted(tally.commits, 'commit')}, ${counted(tally.aborts, 'abort')}`;
}

const legend = (
  <ul class="legend">
    {LEGEND.map((state) => (
      <li key={state}>
        <span class={`cell ${state}`}>{state === 'applied' ? '✓' : markOf({ state }, undefined)}</span>
        {state}
      </li>
    ))}
  </ul>
);

function Cells({ picture, replica, slots }: { picture: Picture; replica: ReplicaView; slots: Slot[] }) {
  const cells = slots.map((slot) => ({ slot, ...cellOf(picture.replicas, replica, slot) }));
  const applied = replica.report?.status.applied;
  if (applied && cells.every(({ state }) => state === 'empty')) {
    return (
      <td colSpan={slots.length}>
        <span class="cell behind">← at slot {exactly(applied)} in its last report</span>
      </td>
    );
  }
  return (
    <>
      {cells.map((cell, column) => {
        const tally = picture.verdicts.get(cell.slot);
        const isLost = tally && tally.aborts > 0 && tally.commits === 0;
        return (
          <td
            key={column}
            title={`${nameOf(replica.id)}, slot ${exactly(cell.slot)}: ${titleOf(cell, tally)}`}
          >
            <span class={`cell ${cell.state}${isLost ? ' lost' : ''}`}>{markOf(cell, tally)}</span>
          </td>
        );
      })}
    </>
  );
}

export function LogGrid({ picture, selected }: { picture: Picture; selected?: ReplicaId }) {
  const { replicas } = picture;
  const [ref, room] = useSize();
  const slots = slotsShown(
    replicas,
    Math.max(1, Math.floor(((room?.width ?? 0) - NAME_WIDTH) / COLUMN_WIDTH)),
  );
  // Long numbers would run into each other.
  const every = (slots.at(-1) ?? 0) < 10_000 ? 1 : 3;
  return (
    <Card title="Log" tools={legend}>
      <div class="scroll" ref={ref}>
        <table class={replicas.length > 3 ? 'dense' : undefined}>
          <thead>
            <tr>
              <th scope="col">slot</th>
              {slots.map((slot) => (
                <th key={slot} scope="col" aria-label={`slot ${slot}`}>
                  <span>{slot % every === 0 && slot}</span>
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {replicas.map((replica) => (
              <tr key={replica.id} class={replica.absence && 'absent'} aria-current={replica.id === selected}>
                <th scope="row">{nameOf(replica.id)}</th>
                <Cells picture={picture} replica={replica} slots={slots} />
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </Card>
  );
}
