import type { TargetedKeyboardEvent } from 'preact';
import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Size } from '../charts/layout.ts';
import type { Act } from '../model/actions.ts';
import { nameOf, type PacketView, type ReplicaView, type Scene } from '../model/scene.ts';
import { inWords, shortBallot } from './format.ts';
import { familyOf } from './glossary.ts';
import { type Spot, spotsOf } from './ring-layout.ts';

const LANE_OFFSET = 11;
const MAX_PACKETS_DRAWN = 120;

/** Makes an SVG shape work like a button, by pointer and by keyboard. */
function asButton(label: string, press: () => void, isPressed?: boolean) {
  return {
    role: 'button',
    tabindex: 0,
    'aria-label': label,
    'aria-pressed': isPressed,
    onClick: press,
    onKeyDown(event: TargetedKeyboardEvent<SVGGElement>): void {
      if (event.key !== 'Enter' && event.key !== ' ') return;
      event.preventDefault();
      press();
    },
  } as const;
}

function conditionOf({ report, absence }: ReplicaView): { role: string; health: string } {
  if (absence || !report) return { role: absence?.word ?? 'unknown', health: '' };
  const { role, phase } = report.status;
  if (phase === 'removed') return { role: phase, health: '' };
  return { role, health: phase === 'running' ? '' : inWords(phase) };
}

interface NodeProps {
  replica: ReplicaView;
  spot: Spot;
  isSelected: boolean;
  onSelect(): void;
}

function ReplicaNode({ replica, spot: { x, y, radius }, isSelected, onSelect }: NodeProps) {
  const { id, report, absence, place } = replica;
  const { role, health } = conditionOf(replica);
  const ballot =
    report && !absence && role !== 'removed'
      ? `ballot ${shortBallot(Math.max(report.promised, report.status.ballot))}`
      : '';
  const tag = role === 'leader' ? '★ leader' : absence ? `✕ ${role}` : role;
  const tagWidth = tag.length * 6.2 + 16;
  const label = [nameOf(id), role, ballot, health].filter(Boolean).join(', ');
  return (
    <g
      class={`replica ${absence || role === 'removed' ? 'absent' : role}${isVoter(id) ? '' : ' guest'}`}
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
  ends: [Spot, Spot];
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
  ends: [Spot, Spot];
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
  const clearance = Math.min(length / 2, from.radius + (isDot ? 14 : 22 + (Math.abs(dx) * width) / 2));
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
          <path
            d={`M${tip - 3} -1h7v-3l8 4-8 4v-3h-7z`}
            transform={`rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`}
          />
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
  const spots = spotsOf(ids, room);
  const endsOf = (a: ReplicaId, b: ReplicaId): [Spot, Spot] | undefined => {
    const [from, to] = [spots.get(a), spots.get(b)];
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
        const spot = spots.get(id);
        const props = { replica, isSelected: id === selected, onSelect: () => onSelect(id) };
        return spot && <ReplicaNode key={id} spot={spot} {...props} />;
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
