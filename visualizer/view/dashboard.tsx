import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { MachineName } from '../../machines/catalogue.ts';
import type { ReplicaId } from '../../machines/vocabulary.ts';
import type { Act } from '../model/actions.ts';
import type { Scene } from '../model/scene.ts';
import { Activity } from './activity.tsx';
import { Cluster } from './cluster.tsx';
import { LogGrid } from './log-grid.tsx';
import { Machines } from './machines.tsx';
import { Objects } from './objects.tsx';
import { Transactions } from './transactions.tsx';
import { TransferForm } from './transfer-form.tsx';

interface DashboardProps {
  scene: Scene;
  isLive: boolean;
  /** Each new value turns the view to that replica and machine. */
  focus?: readonly [ReplicaId, MachineName];
  act?: Act;
  onPause(): void;
}

/** The one view of every source. The scene changes with each frame; all but the ring follow only its picture. */
export function Dashboard({ scene, isLive, focus, act, onPause }: DashboardProps) {
  const [selected, select] = useState<ReplicaId>();
  const [machine, show] = useState<MachineName>('proposer');
  useLayoutEffect(() => {
    if (!focus) return;
    select(focus[0]);
    show(focus[1]);
  }, [focus]);

  const { picture, pending } = scene;
  const { replicas } = picture;
  // Of a live cluster the leader is the one to look at. In a simulation, the one just crashed must stay selected.
  const leader = replicas.find(
    ({ report, absence }) => isLive && !absence && report?.status.role === 'leader',
  );
  const replica = replicas.find(({ id }) => id === selected) ?? leader ?? replicas[0];
  const [log, details] = useMemo(
    () => [
      <LogGrid key="log" picture={picture} selected={replica?.id} />,
      <>
        <div class="column">
          <Machines replica={replica} shown={machine} onShow={show} />
          <Activity picture={picture} />
        </div>
        <div class="column">
          <Transactions
            picture={picture}
            pending={pending}
            isLive={isLive}
            form={act && replica && <TransferForm replica={replica} act={act} />}
          />
          <Objects replica={replica} />
        </div>
      </>,
    ],
    [picture, pending, replica, machine, isLive, act],
  );
  return (
    <main class="dashboard">
      <div class="column">
        <Cluster scene={scene} replica={replica} act={act} onSelect={select} onPause={onPause} />
        {log}
      </div>
      {details}
    </main>
  );
}
