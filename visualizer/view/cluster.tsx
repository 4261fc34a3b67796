import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { isVoter, majorityOf, type ReplicaId } from '../../machines/vocabulary.ts';
import { type Act, type Action, MAX_REPLICAS } from '../model/actions.ts';
import { nameOf, type PacketView, type ReplicaView, type Scene } from '../model/scene.ts';
import { Card } from './card.tsx';
import { exactly, inWords } from './format.ts';
import { meaningOf } from './glossary.ts';
import { useSize } from './hooks.ts';
import { IconButton } from './icon.tsx';
import { Ring } from './ring.tsx';

interface OpenedPacketProps {
  packet: PacketView;
  onDrop: (() => void) | undefined;
  onClose(): void;
}

function OpenedPacket({ packet: { key, from, to, messages }, onDrop, onClose }: OpenedPacketProps) {
  const dialog = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => dialog.current?.focus(), [key]);
  return (
    <div
      class="letter"
      role="dialog"
      aria-label="Message"
      tabIndex={-1}
      ref={dialog}
      onKeyDown={(event) => event.key === 'Escape' && onClose()}
    >
      <header>
        <h3>
          {nameOf(from)} → {nameOf(to)}
        </h3>
        {onDrop && (
          <button type="button" class="danger" onClick={onDrop}>
            Drop it
          </button>
        )}
        <IconButton icon="close" label="Close" onClick={onClose} />
      </header>
      {messages.map(({ type, text, count = 1 }, index) => (
        <p key={index}>
          <code>{text}</code>
          {meaningOf(type)} {count > 1 && `This is the last of ${exactly(count)} in its sample.`}
        </p>
      ))}
    </div>
  );
}

function Faults({
  replica: { id, absence, report },
  scene,
  act,
}: {
  replica: ReplicaView;
  scene: Scene;
  act: Act;
}) {
  const isNoVoter = report?.status.id === null || report?.status.phase === 'removed';
  const others = scene.picture.replicas.map((other) => other.id).filter((other) => other !== id);
  const isIsolated = others.every((other) => scene.cuts.some(([from, to]) => from === id && to === other));
  const links = others.map((other): Action => [isIsolated ? 'mend' : 'cut', id, other]);
  return (
    <>
      <button type="button" onClick={() => act([absence ? 'restart' : 'crash', id])}>
        {absence ? 'Restart' : 'Crash'}
      </button>
      <button type="button" title="Crash it and empty its disk" onClick={() => act(['wipe', id])}>
        Wipe
      </button>
      <button type="button" onClick={() => act(...links)}>
        {isIsolated ? 'Reconnect' : 'Isolate'}
      </button>
      <button type="button" disabled={!!absence} onClick={() => act(['checkpoint', id])}>
        Checkpoint
      </button>
      <button
        type="button"
        title="Take it out of the voters"
        disabled={isNoVoter}
        onClick={() => act(['remove', id])}
      >
        Remove
      </button>
    </>
  );
}

function summaryOf(replicas: readonly ReplicaView[]): string {
  const voters = replicas.filter(({ id }) => isVoter(id));
  if (voters.length === 0) return '';
  const present = voters
    .flatMap(({ absence, report }) => (report && !absence ? [report.status] : []))
    .filter(({ id, phase }) => id !== null && phase !== 'removed')
    .sort((a, b) => b.applied - a.applied);
  const [newest] = present;
  const count = newest?.members.length || voters.length;
  const census = `${Math.min(present.length, count)} of ${count} voters up, ${majorityOf(count)} needed`;
  return newest ? `${census} · ${newest.failureModel}` : census;
}

function detailOf({ report, absence }: ReplicaView): string {
  if (absence || !report) return absence?.detail ?? absence?.word ?? '';
  const { reason, phase, applied } = report.status;
  return reason ?? `${phase === 'running' ? 'healthy' : inWords(phase)}, at slot ${exactly(applied)}`;
}

interface ClusterProps {
  scene: Scene;
  replica: ReplicaView | undefined;
  act: Act | undefined;
  onSelect(id: ReplicaId): void;
  onPause(): void;
}

export function Cluster({ scene, replica, act, onSelect, onPause }: ClusterProps) {
  const [ref, room] = useSize();
  const [opened, setOpened] = useState<PacketView>();
  const isInFlight =
    opened && scene.packets.some(({ key, sentAtMs }) => key === opened.key && sentAtMs === opened.sentAtMs);
  const open = (packet: PacketView): void => {
    onPause();
    setOpened(packet);
  };
  const close = (): void => {
    setOpened(undefined);
    ref.current?.querySelector<SVGElement>('[aria-pressed=true]')?.focus();
  };
  const drop = (): void => {
    if (opened) act?.(['drop', opened.key]);
    close();
  };
  const { replicas } = scene.picture;
  const adder = act && (
    <button type="button" disabled={replicas.length >= MAX_REPLICAS} onClick={() => act(['join'])}>
      Add a voter
    </button>
  );
  return (
    <Card title="Cluster" note={summaryOf(replicas)} tools={adder}>
      <div class="canvas" ref={ref}>
        {room && (
          <Ring
            scene={scene}
            room={room}
            selected={replica?.id}
            openKey={opened?.key}
            act={act}
            onSelect={onSelect}
            onOpen={open}
          />
        )}
        {opened && (
          <OpenedPacket packet={opened} onDrop={act && isInFlight ? drop : undefined} onClose={close} />
        )}
      </div>
      {replica && (
        <footer>
          <p title={detailOf(replica)}>
            <b>{nameOf(replica.id)}</b> {detailOf(replica)}
          </p>
          {act && <Faults replica={replica} scene={scene} act={act} />}
        </footer>
      )}
    </Card>
  );
}
