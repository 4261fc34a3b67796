import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Size } from '../charts/layout.ts';
import type { Act } from '../model/actions.ts';
import { nameOf, type PacketView, type ReplicaView, type Scene } from '../model/scene.ts';
import { inWords } from './format.ts';
import { familyOf } from './glossary.ts';
import { asButton } from './hooks.ts';

const ROW_HEIGHT = 64;
const LANE_OFFSET = 11;
const MAX_PACKETS_DRAWN = 120;

interface Seat {
  x: number;
  y: number;
  radius: number;
}

/** Spreads the voters on a ring, stretched to fill the room. */
function ringOf(ids: ReplicaId[], { width, height }: Size): [ReplicaId, Seat][] {
  const radius = ids.length <= 3 && height > 260 ? 38 : ids.length <= 5 ? 32 : 24;
  const angles = ids.map((_, index) => (2 * Math.PI * index) / ids.length);
  const stretch = (values: number[], from: number, to: number): number[] => {
    const [min, max] = [Math.min(...values), Math.max(...values)];
    return values.map((value) => from + (to - from) * (max - min > 0.01 ? (value - min) / (max - min) : 0.5));
  };
  const margin = Math.max(radius + 30, (width - 1.5 * height) / 2);
  const xs = stretch(angles.map(Math.sin), margin, width - margin);
  const ys = stretch(
    angles.map((angle) => -Math.cos(angle)),
    radius + 10,
    height - radius - 30,
  );
  return ids.map((id, index) => [id, { x: xs[index] ?? 0, y: ys[index] ?? 0, radius }]);
}

/** Non-voters sit in a row below the ring. */
function seatsOf(ids: ReplicaId[], { width, height }: Size): Map<ReplicaId, Seat> {
  const guests = ids.filter((id) => !isVoter(id));
  const row = guests.map((id, index): [ReplicaId, Seat] => [
    id,
    { x: (width * (index + 1)) / (guests.length + 1), y: height - ROW_HEIGHT / 2 - 4, radius: 17 },
  ]);
  const ring = ringOf(ids.filter(isVoter), { width, height: height - (row.length > 0 ? ROW_HEIGHT : 0) });
  return new Map([...ring, ...row]);
}

function conditionOf({ report, absence }: ReplicaView): { role: string; health: string } {
  if (absence || !report) return { role: absence?.word ?? 'unknown', health: '' };
  const { role, phase } = report.status;
  return { role, health: phase === 'running' ? '' : inWords(phase) };
}

interface NodeProps {
  replica: ReplicaView;
  seat: Seat;
  isSelected: boolean;
  onSelect(): void;
}

function ReplicaNode({ replica, seat: { x, y, radius }, isSelected, onSelect }: NodeProps) {
  const { id, report, absence, place } = replica;
  const { role, health } = conditionOf(replica);
  const ballot = report && !absence ? `ballot ${Math.max(report.promised, report.status.ballot)}` : '';
  const tag = role === 'leader' ? '★ leader' : absence ? `✕ ${role}` : role;
  const tagWidth = tag.length * 6.2 + 16;
  const label = [nameOf(id), role, ballot, health].filter(Boolean).join(', ');
  return (
    <g
      class={`replica ${absence ? 'absent' : role}${isVoter(id) ? '' : ' guest'}`}
      transform={`translate(${x} ${y})`}
      {...asButton(label, onSelect, isSelected)}
    >
      <circle class="halo" r={radius + 6} />
      <circle class="body" r={radius} />
      <text class="name" y={ballot && radius > 24 ? -8 : -4}>
        {nameOf(id)}
      </text>
      <text class="ballot" y={9}>
        {radius > 24 && ballot}
      </text>
      <rect class="tag" x={-tagWidth / 2} y={radius - 9} width={tagWidth} height={18} rx={9} />
      <text class="role" y={radius}>
        {tag}
      </text>
      <text class={health ? 'health unwell' : 'health'} y={radius + 20}>
        {health ? `⚠ ${health}` : place}
      </text>
    </g>
  );
}

interface LinkProps {
  ids: [ReplicaId, ReplicaId];
  ends: [Seat, Seat];
  cutWays: number;
  act: Act | undefined;
}

function Link({ ids: [a, b], ends: [from, to], cutWays, act }: LinkProps) {
  const line = { x1: from.x, y1: from.y, x2: to.x, y2: to.y };
  const verb = cutWays > 0 ? 'Mend' : 'Cut';
  const label = `${verb} the link between ${nameOf(a)} and ${nameOf(b)}`;
  return (
    <g
      class={cutWays > 0 ? 'link cut' : 'link'}
      {...(act && asButton(label, () => act([cutWays > 0 ? 'mend' : 'cut', a, b])))}
    >
      {act && <title>{label}</title>}
      <line class="reach" {...line} />
      <line class="wire" {...line} />
      <g class="break" transform={`translate(${(from.x + to.x) / 2} ${(from.y + to.y) / 2})`}>
        <circle r={10} />
        <text>{cutWays === 1 ? '½' : '✕'}</text>
      </g>
    </g>
  );
}

interface PacketProps {
  packet: PacketView;
  ends: [Seat, Seat];
  nowMs: number;
  isOpen: boolean;
  onOpen(): void;
}

function Packet({ packet, ends: [from, to], nowMs, isOpen, onOpen }: PacketProps) {
  const { sentAtMs, arrivesAtMs, isHeartbeat, messages } = packet;
  // What non-voters send and fetch would bury the voters' talk if it were spelled out.
  const isDot = isHeartbeat || !isVoter(packet.from) || !isVoter(packet.to);
  const type = messages[0]?.type ?? '';
  const text = messages.length > 1 ? `${type} +${messages.length - 1}` : type;
  const width = text.length * 6.1 + 14;
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
  const clearance = Math.min(length / 2, from.radius + 14 + (isDot ? 0 : (Math.abs(dx) * width) / 2));
  const progress = Math.min(1, Math.max(0, (nowMs - sentAtMs) / (arrivesAtMs - sentAtMs || 1)));
  const along = clearance + progress * (length - 2 * clearance);
  // Each direction keeps to its own side of the link.
  const aside = isDot ? 5 : LANE_OFFSET + (Math.abs(dy) * width) / 3;
  const [x, y] = [from.x + dx * along - dy * aside, from.y + dy * along + dx * aside];
  const tip = Math.min(width / 2 / Math.abs(dx), 9 / Math.abs(dy)) + 3;
  return (
    <g
      class={`packet ${isHeartbeat ? 'heartbeat' : familyOf(type)}`}
      transform={`translate(${x} ${y})`}
      {...asButton(`${type} from ${nameOf(packet.from)} to ${nameOf(packet.to)}`, onOpen, isOpen)}
    >
      <circle class="reach" r={isDot ? 9 : 16} />
      {isDot ? (
        <circle class="dot" r={isHeartbeat ? 3 : 4.5} />
      ) : (
        <>
          <path d={`M${tip} -4l6 4-6 4z`} transform={`rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`} />
          <rect x={-width / 2} y={-9} width={width} height={18} rx={9} />
          <text>{text}</text>
        </>
      )}
    </g>
  );
}

interface RingProps {
  scene: Scene;
  room: Size;
  selected: ReplicaId | undefined;
  openKey: number | undefined;
  act: Act | undefined;
  onSelect(id: ReplicaId): void;
  onOpen(packet: PacketView): void;
}

export function Ring({ scene, room, selected, openKey, act, onSelect, onOpen }: RingProps) {
  const { replicas } = scene.picture;
  const ids = replicas.map(({ id }) => id);
  const seats = seatsOf(ids, room);
  const endsOf = (a: ReplicaId, b: ReplicaId): [Seat, Seat] | undefined => {
    const [from, to] = [seats.get(a), seats.get(b)];
    return from && to && from !== to ? [from, to] : undefined;
  };
  const pairs = ids
    .filter(isVoter)
    .flatMap((a) => ids.filter((b) => a < b).map((b): [number, number] => [a, b]));
  const packets = scene.packets.toSorted((a, b) => Number(b.isHeartbeat) - Number(a.isHeartbeat));
  return (
    <svg class="ring" width={room.width} height={room.height} aria-label="Replicas and messages">
      {pairs.map((pair) => {
        const ends = endsOf(...pair);
        const cutWays = scene.cuts.filter((cut) => cut.every((id) => pair.includes(id))).length;
        if (!pair.every(isVoter) && cutWays === 0) return null;
        return ends && <Link key={pair.join()} ids={pair} ends={ends} cutWays={cutWays} act={act} />;
      })}
      {replicas.map((replica) => {
        const { id } = replica;
        const seat = seats.get(id);
        const props = { replica, isSelected: id === selected, onSelect: () => onSelect(id) };
        return seat && <ReplicaNode key={id} seat={seat} {...props} />;
      })}
      {packets.slice(-MAX_PACKETS_DRAWN).map((packet) => {
        const ends = endsOf(packet.from, packet.to);
        const props = {
          packet,
          nowMs: scene.nowMs,
          isOpen: packet.key === openKey,
          onOpen: () => onOpen(packet),
        };
        return ends && packet.sentAtMs <= scene.nowMs && <Packet key={packet.key} ends={ends} {...props} />;
      })}
    </svg>
  );
}
