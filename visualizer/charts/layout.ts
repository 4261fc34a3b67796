import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel } from '@dagrejs/dagre';
import type { AnyStateNode } from 'xstate';
import { ANY_STATE, childrenOf, type Edge, edgesOf, pathOf } from './edges.ts';

export interface Point {
  x: number;
  y: number;
}

export interface Size {
  width: number;
  height: number;
}

export interface Box extends Point, Size {
  path: string;
  name: string;
  kind: 'state' | 'group' | 'region' | 'any';
  isInitial: boolean;
}

export interface Arrow extends Edge {
  points: Point[];
  labelAt: Point;
}

export interface Chart extends Size {
  boxes: Box[];
  arrows: Arrow[];
}

type Direction = 'TB' | 'LR';

export const LINE_HEIGHT = 12;
const STATE_HEIGHT = 28;
const TITLE_HEIGHT = 22;
const PADDING = 8;
const STATE_CHARACTER_WIDTH = 7.2;
const LABEL_CHARACTER_WIDTH = 5.6;

/** The directions to try, by depth of nesting. Deeper states follow the last entry. */
const PLANS: Direction[][] = [
  ['TB'],
  ['LR'],
  ['TB', 'LR'],
  ['LR', 'TB'],
  ['TB', 'LR', 'TB', 'LR'],
  ['TB', 'TB', 'TB', 'LR'],
];

const leaf = (name: string): Chart => ({
  width: name.length * STATE_CHARACTER_WIDTH + 30,
  height: STATE_HEIGHT,
  boxes: [],
  arrows: [],
});

function shifted({ boxes, arrows }: Chart, dx: number, dy: number): Pick<Chart, 'boxes' | 'arrows'> {
  const move = <P extends Point>(point: P): P => ({ ...point, x: point.x + dx, y: point.y + dy });
  return {
    boxes: boxes.map(move),
    arrows: arrows.map((arrow) => ({
      ...arrow,
      points: arrow.points.map(move),
      labelAt: move(arrow.labelAt),
    })),
  };
}

function framed(chart: Chart): Chart {
  const size = { width: chart.width + 2 * PADDING, height: chart.height + TITLE_HEIGHT + PADDING };
  return { ...size, ...shifted(chart, PADDING, TITLE_HEIGHT) };
}

function partsOf(node: AnyStateNode, edges: Edge[], plan: Direction[]) {
  const parts = childrenOf(node).map((child) => {
    const isLeaf = childrenOf(child).length === 0;
    const kind: Box['kind'] = node.type === 'parallel' ? 'region' : isLeaf ? 'state' : 'group';
    const inside = isLeaf ? leaf(child.key) : framed(layOutRegion(child, edges, plan));
    return {
      path: pathOf(child),
      name: child.key,
      kind,
      isInitial: node.config.initial === child.key,
      inside,
    };
  });
  if (!edges.some(({ region, source }) => region === pathOf(node) && source === ANY_STATE)) return parts;
  const inside = { ...leaf('any'), height: 20 };
  return [{ path: ANY_STATE, name: 'any', kind: 'any' as const, isInitial: false, inside }, ...parts];
}

/** dagre cannot end an edge at a group, so each level is laid out by itself, from the inside out. */
function layOutRegion(node: AnyStateNode, edges: Edge[], plan: Direction[]): Chart {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>();
  const rankdir = plan[node.path.length] ?? plan.at(-1);
  graph.setGraph({ rankdir, nodesep: 12, edgesep: 10, ranksep: 18, marginx: 2, marginy: 2 });
  const parts = partsOf(node, edges, plan);
  const own = edges.filter(({ region }) => region === pathOf(node));
  for (const { path, inside } of parts) graph.setNode(path, { width: inside.width, height: inside.height });
  for (const { source, target, labels } of own) {
    const width = Math.max(...labels.map(({ length }) => length)) * LABEL_CHARACTER_WIDTH + 4;
    graph.setEdge(source, target, { width, height: labels.length * LINE_HEIGHT, labelpos: 'c' });
  }
  layout(graph);

  const { width = 0, height = 0 } = graph.graph();
  const chart: Chart = { width, height, boxes: [], arrows: [] };
  for (const { inside, ...part } of parts) {
    const { x = 0, y = 0 } = graph.node(part.path);
    const corner = { x: x - inside.width / 2, y: y - inside.height / 2 };
    const { boxes, arrows } = shifted(inside, corner.x, corner.y);
    chart.boxes.push({ ...part, ...corner, width: inside.width, height: inside.height }, ...boxes);
    chart.arrows.push(...arrows);
  }
  for (const edge of own) {
    const { points = [], x = 0, y = 0 } = graph.edge(edge.source, edge.target);
    chart.arrows.push({ ...edge, points, labelAt: { x, y } });
  }
  return chart;
}

const candidatesByRoot = new Map<AnyStateNode, Chart[]>();

/** Lays a machine out from its definition, in whichever directions let it be drawn largest in `room`. */
export function chartOf(root: AnyStateNode, room: Size): Chart {
  const candidates =
    candidatesByRoot.get(root) ?? PLANS.map((plan) => layOutRegion(root, edgesOf(root), plan));
  candidatesByRoot.set(root, candidates);
  return candidates.reduce((best, chart) => (scaleOf(chart, room) > scaleOf(best, room) ? chart : best));
}

export const scaleOf = ({ width, height }: Size, room: Size): number =>
  Math.min(room.width / width, room.height / height, 1.25);
