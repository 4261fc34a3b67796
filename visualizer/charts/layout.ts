import { Graph, layout } from '@dagrejs/dagre';
import type { AnyStateNode } from 'xstate';
import { ANY_STATE, childrenOf, type Edge, edgesOf, innerRulesOf, pathOf } from './edges.ts';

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
  /** What it handles without being left, and the part of that which is written in it. */
  rules: string[];
  lines: string[];
}

export interface Arrow extends Edge {
  points: Point[];
  labelAt: Point;
}

interface Chart extends Size {
  boxes: Box[];
  arrows: Arrow[];
}

type Direction = 'TB' | 'LR';

export const LINE_HEIGHT = 13;
export const STATE_HEIGHT = 28;
const TITLE_HEIGHT = 22;
const PADDING = 8;
const STATE_CHARACTER_WIDTH = 7.2;
const LABEL_CHARACTER_WIDTH = 5.6;

/** A detailed chart is preferred as long as it need not shrink below this. */
const MIN_DETAILED_SCALE = 0.9;
const MIN_UNFOLDED_SCALE = 0.7;

/** The directions to try, by depth of nesting. Deeper states follow the last entry. */
const DIRECTIONS: Direction[][] = [['TB'], ['LR'], ['TB', 'LR'], ['LR', 'TB'], ['LR', 'TB', 'TB', 'LR']];

interface Plan {
  directions: Direction[];
  /** Whether states list what they handle, and arrows get more room. */
  isDetailed: boolean;
  /** The paths of groups that are drawn without their insides. */
  folded: string[];
}

export const widthOf = (lines: string[]): number =>
  Math.max(0, ...lines.map(({ length }) => length)) * LABEL_CHARACTER_WIDTH;

const leaf = (name: string, lines: string[]): Chart => ({
  width: Math.max(name.length * STATE_CHARACTER_WIDTH + 30, widthOf(lines) + 16),
  height: STATE_HEIGHT + (lines.length > 0 ? lines.length * LINE_HEIGHT + 6 : 0),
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

type Part = Omit<Box, keyof Point | keyof Size> & { inside: Chart };

const ANY_PART: Part = {
  path: ANY_STATE,
  name: 'any state',
  kind: 'any',
  isInitial: false,
  rules: [],
  lines: [],
  inside: { ...leaf('any', []), width: 72, height: 20 },
};

function partOf(node: AnyStateNode, edges: Edge[], plan: Plan): Part {
  const isFolded = plan.folded.includes(pathOf(node));
  const isLeaf = isFolded || childrenOf(node).length === 0;
  const name = isFolded ? `${node.key} …` : node.key;
  const rules = innerRulesOf(node);
  const lines = isLeaf && plan.isDetailed ? rules : [];
  return {
    path: pathOf(node),
    name,
    kind: node.parent?.type === 'parallel' ? 'region' : isLeaf ? 'state' : 'group',
    isInitial: node.parent?.config.initial === node.key,
    rules,
    lines,
    inside: isLeaf ? leaf(name, lines) : framed(layOutRegion(node, edges, plan)),
  };
}

/** dagre cannot end an edge at a group, so each level is laid out by itself, from the inside out. */
function layOutRegion(node: AnyStateNode, edges: Edge[], plan: Plan): Chart {
  const graph = new Graph();
  const rankdir = plan.directions[node.path.length] ?? plan.directions.at(-1);
  graph.setGraph({
    rankdir,
    nodesep: 12,
    edgesep: 10,
    ranksep: plan.isDetailed ? 36 : 18,
    marginx: 2,
    marginy: 2,
  });
  const own = edges.filter(({ region }) => region === pathOf(node));
  const parts = childrenOf(node).map((child) => partOf(child, edges, plan));
  if (own.some(({ source }) => source === ANY_STATE)) parts.unshift(ANY_PART);
  for (const { path, inside } of parts) graph.setNode(path, { width: inside.width, height: inside.height });
  for (const { source, target, labels } of own)
    graph.setEdge(source, target, {
      width: widthOf(labels) + 4,
      height: labels.length * LINE_HEIGHT,
      labelpos: 'c',
    });
  // Edges that are never drawn stack the further regions of a parallel state beside its first.
  if (node.type === 'parallel')
    for (const { path } of parts.slice(1)) graph.setEdge(parts[0]?.path, path, {});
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

const layouts = new Map<string, Chart[]>();

function largestOf(root: AnyStateNode, style: Omit<Plan, 'directions'>, room: Size): Chart {
  const key = JSON.stringify([root.id, style]);
  const charts =
    layouts.get(key) ??
    DIRECTIONS.map((directions) => layOutRegion(root, edgesOf(root), { ...style, directions }));
  layouts.set(key, charts);
  return charts.reduce((best, chart) => (scaleOf(chart, room) > scaleOf(best, room) ? chart : best));
}

/**
 * Lays a machine out from its definition, in whichever directions let it be drawn largest in `room`, and
 * with as much detail as stays legible. Where room is short, groups inside groups open only while active.
 */
export function chartOf(root: AnyStateNode, room: Size, active: readonly string[]): Chart {
  const detailed = largestOf(root, { isDetailed: true, folded: [] }, room);
  if (scaleOf(detailed, room) >= MIN_DETAILED_SCALE) return detailed;
  const whole = largestOf(root, { isDetailed: false, folded: [] }, room);
  if (scaleOf(whole, room) >= MIN_UNFOLDED_SCALE) return whole;
  const groups = whole.boxes.filter(({ kind }) => kind === 'group').map(({ path }) => path);
  const folded = groups.filter(
    (path) => !active.includes(path) && groups.some((outer) => path.startsWith(`${outer}.`)),
  );
  return largestOf(root, { isDetailed: false, folded }, room);
}

export const scaleOf = ({ width, height }: Size, room: Size): number =>
  Math.min(room.width / width, room.height / height, 1.2);
