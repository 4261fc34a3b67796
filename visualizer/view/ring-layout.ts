import { isVoter, type ReplicaId } from '../../machines/vocabulary.ts';
import type { Size } from '../charts/layout.ts';

const ROW_HEIGHT = 64;

/** Where a replica is drawn. */
export interface Spot {
  x: number;
  y: number;
  radius: number;
}

/** Spreads the voters on a ring, stretched to fill the room. */
function ringOf(ids: ReplicaId[], { width, height }: Size): [ReplicaId, Spot][] {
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
export function spotsOf(ids: ReplicaId[], { width, height }: Size): Map<ReplicaId, Spot> {
  const guests = ids.filter((id) => !isVoter(id));
  const row = guests.map((id, index): [ReplicaId, Spot] => [
    id,
    { x: (width * (index + 1)) / (guests.length + 1), y: height - ROW_HEIGHT / 2 - 4, radius: 17 },
  ]);
  const ring = ringOf(ids.filter(isVoter), { width, height: height - (row.length > 0 ? ROW_HEIGHT : 0) });
  return new Map([...ring, ...row]);
}
