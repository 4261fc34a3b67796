import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { MachineReport } from '../../actors/observation/report.ts';
import { MACHINE_NAMES } from '../../actors/replica/engine/machine-system.ts';
import type { MachineName } from '../../machines/catalogue.ts';
import { nameOf, type ReplicaView } from '../model/scene.ts';
import { Card } from './card.tsx';
import { DUTIES } from './glossary.ts';
import { IconButton } from './icon.tsx';
import { Statechart } from './statechart.tsx';

/** The innermost active states, leaving out regions at rest while another has more to say. */
function stateOf(report: MachineReport | undefined): string {
  const paths = report?.active ?? [];
  const leaves = paths.filter((path) => !paths.some((other) => other.startsWith(`${path}.`)));
  const names = leaves.map((path) => path.slice(path.lastIndexOf('.') + 1));
  return names.findLast((name) => name !== 'idle') ?? names[0] ?? '—';
}

function LastStep({ report }: { report: MachineReport | undefined }) {
  if (!report) return <footer class="step">This replica is not reporting.</footer>;
  const { step } = report;
  if (!step) return <footer class="step">No event yet, apart from heartbeats.</footer>;
  return (
    <footer class="step">
      <p title={step.event}>
        <span>last event</span> <code>{step.event}</code>
      </p>
      <p>
        <span>ran</span>{' '}
        <code>
          {step.guard && `[${step.guard}] `}
          {step.actions.join(', ') || 'no action of its own'}
        </code>
      </p>
    </footer>
  );
}

type ReportOf = (name: MachineName) => MachineReport | undefined;

function Gallery({ title, reportOf, onClose }: { title: string; reportOf: ReportOf; onClose(): void }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog class="gallery" ref={dialog} aria-label={title} onClose={onClose}>
      <header>
        <h2>{title}</h2>
        <IconButton icon="close" label="Close" onClick={() => dialog.current?.close()} />
      </header>
      {MACHINE_NAMES.map((name) => (
        <figure key={name} style={{ gridArea: name }}>
          <figcaption title={DUTIES[name]}>{name}</figcaption>
          <Statechart name={name} report={reportOf(name)} />
        </figure>
      ))}
    </dialog>
  );
}

interface MachinesProps {
  replica: ReplicaView | undefined;
  shown: MachineName;
  onShow(name: MachineName): void;
}

export function Machines({ replica, shown, onShow }: MachinesProps) {
  const [isEnlarged, setEnlarged] = useState(false);
  const reportOf: ReportOf = (name) => (replica?.absence ? undefined : replica?.report?.machines[name]);
  const owner = replica ? nameOf(replica.id) : '';
  return (
    <Card
      title="Machines"
      note={
        <>
          <b>{owner}</b> {DUTIES[shown]}
        </>
      }
      tools={<IconButton icon="enlarge" label="Show all six" onClick={() => setEnlarged(true)} />}
    >
      <div class="tabs">
        {MACHINE_NAMES.map((name) => (
          <button key={name} type="button" aria-pressed={name === shown} onClick={() => onShow(name)}>
            {name} <b>{stateOf(reportOf(name))}</b>
          </button>
        ))}
      </div>
      <Statechart name={shown} report={reportOf(shown)} />
      <LastStep report={reportOf(shown)} />
      {isEnlarged && (
        <Gallery
          title={`The six machines of ${owner}`}
          reportOf={reportOf}
          onClose={() => setEnlarged(false)}
        />
      )}
    </Card>
  );
}
