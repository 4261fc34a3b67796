import type { MachineReport } from '../../actors/observation/report.ts';
import { type MachineName, machines } from '../../machines/catalogue.ts';
import { edgesTaken, triggerOf } from '../charts/edges.ts';
import {
  type Arrow,
  type Box,
  chartOf,
  LINE_HEIGHT,
  type Point,
  type Size,
  STATE_HEIGHT,
  scaleOf,
  widthOf,
} from '../charts/layout.ts';
import { useSize } from './hooks.ts';

const at = ({ x, y }: Point): string => `${x.toFixed(1)} ${y.toFixed(1)}`;

/** Rounds the corners of a line that starts and ends where it did. */
function curveThrough(points: Point[]): string {
  const pieces = points.map((point, index) => {
    const next = points[index + 1];
    if (index === 0) return `M${at(point)}`;
    if (!next) return `L${at(point)}`;
    return `Q${at(point)} ${at({ x: (point.x + next.x) / 2, y: (point.y + next.y) / 2 })}`;
  });
  return pieces.join('');
}

/** Its backing keeps the arrow from showing between the letters. */
function Label({ text, x, y }: Point & { text: string }) {
  const width = widthOf([text]);
  return (
    <>
      <rect x={x - width / 2} y={y - LINE_HEIGHT / 2} width={width} height={LINE_HEIGHT} />
      <text x={x} y={y}>
        {text}
      </text>
    </>
  );
}

function Transition({
  arrow: { points, labels, labelAt, rules },
  isTaken,
}: {
  arrow: Arrow;
  isTaken: boolean;
}) {
  const [before, end] = points.slice(-2);
  if (!before || !end) return null;
  const angle = (Math.atan2(end.y - before.y, end.x - before.x) * 180) / Math.PI;
  return (
    <g class={isTaken ? 'transition taken' : 'transition'}>
      <title>{rules.join('\n')}</title>
      <path class="shaft" d={curveThrough(points)} />
      <path class="head" d="M0 0l-7-3.5v7z" transform={`translate(${at(end)}) rotate(${angle})`} />
      {labels.map((label, index) => (
        <Label
          key={label}
          text={label}
          x={labelAt.x}
          y={labelAt.y + (index - (labels.length - 1) / 2) * LINE_HEIGHT}
        />
      ))}
    </g>
  );
}

function State({ box, report }: { box: Box; report: MachineReport | undefined }) {
  const { x, y, width, height, path, name, kind, isInitial, rules, lines } = box;
  const hasTitle = kind === 'group' || kind === 'region';
  const isActive = report?.active.includes(path) ?? false;
  const step = isActive ? report?.step : undefined;
  const lastRule = step && triggerOf(step.event.split(' ')[0] ?? '', step.guard);
  return (
    <g
      class={`node ${kind}${isActive ? ' active' : ''}`}
      transform={`translate(${x} ${y})`}
      aria-current={isActive}
    >
      {rules.length > 0 && <title>{`In ${name} it handles:\n${rules.join('\n')}`}</title>}
      <rect width={width} height={height} rx={kind === 'any' ? 10 : 8} />
      {isInitial && <path class="initial" d="M-4 9l8 5-8 5z" />}
      <text
        class="title"
        x={hasTitle ? 10 : width / 2}
        y={hasTitle ? 12 : Math.min(height, STATE_HEIGHT) / 2}
      >
        {name}
      </text>
      {lines.map((line, index) => (
        <text
          key={index}
          class={line === lastRule ? 'rule fired' : 'rule'}
          x={9}
          y={STATE_HEIGHT + 5 + index * LINE_HEIGHT}
        >
          {line}
        </text>
      ))}
    </g>
  );
}

function Drawing({
  name,
  report,
  room,
}: {
  name: MachineName;
  report: MachineReport | undefined;
  room: Size;
}) {
  const chart = chartOf(machines[name].root, room, report?.active ?? []);
  const scale = scaleOf(chart, room);
  const taken = edgesTaken(chart.arrows, report?.hops ?? []);
  const { width, height } = chart;
  return (
    <svg
      class="statechart"
      viewBox={`0 0 ${width} ${height}`}
      width={width * scale}
      height={height * scale}
      aria-label={`The ${name} machine`}
    >
      {chart.boxes.map((box, index) => (
        <State key={index} box={box} report={report} />
      ))}
      {chart.arrows.map((arrow, index) => (
        <Transition key={index} arrow={arrow} isTaken={taken.has(arrow)} />
      ))}
    </svg>
  );
}

export function Statechart({ name, report }: { name: MachineName; report: MachineReport | undefined }) {
  const [ref, room] = useSize();
  return (
    <div class="canvas" ref={ref}>
      {room && <Drawing name={name} report={report} room={room} />}
    </div>
  );
}
