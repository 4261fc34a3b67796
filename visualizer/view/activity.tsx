import { BUCKETS_KEPT } from '../model/board.ts';
import type { Bucket, Picture } from '../model/scene.ts';
import { Card } from './card.tsx';
import { exactly, roughly } from './format.ts';

const HEIGHT = 40;
/** The figure beside a chart is the mean of this many finished buckets. */
const RECENT_BUCKETS = 10;

interface TrendProps {
  name: string;
  figure: string;
  unit: string;
  values: number[];
  ceiling?: number;
}

function Trend({ name, figure, unit, values, ceiling = Math.max(...values) }: TrendProps) {
  const bars = values.map((value, index) => {
    const height = value > 0 ? Math.max(1.5, (value / ceiling) * HEIGHT) : 0;
    return `M${BUCKETS_KEPT - values.length + index} ${HEIGHT}v${-height}h.72v${height}z`;
  });
  return (
    <figure class={name}>
      <figcaption>
        {name} <b>{figure}</b> {unit}
      </figcaption>
      <svg viewBox={`0 0 ${BUCKETS_KEPT} ${HEIGHT}`} preserveAspectRatio="none" role="img">
        <title>{`${name} over time, at most ${roughly(Math.max(...values))} ${unit}`}</title>
        <path d={bars.join('')} />
      </svg>
    </figure>
  );
}

export function Activity({ picture: { buckets, bucketMs, totals } }: { picture: Picture }) {
  const recent = buckets.slice(-RECENT_BUCKETS - 1, -1);
  const sum = (field: keyof Bucket): number => recent.reduce((total, bucket) => total + bucket[field], 0);
  const perSecond = (count: number): number => (count * 1000) / bucketMs;
  const ceiling = perSecond(Math.max(...buckets.flatMap(({ commits, aborts }) => [commits, aborts])));
  return (
    <Card
      title="Activity"
      note={`last ${roughly((BUCKETS_KEPT * bucketMs) / 1000)} s · in all ${exactly(totals.commits)} committed, ${exactly(totals.aborts)} aborted`}
    >
      <div class="trends">
        {(['commits', 'aborts'] as const).map((name) => (
          <Trend
            key={name}
            name={name}
            figure={roughly(perSecond(sum(name) / Math.max(1, recent.length)))}
            unit="/s"
            values={buckets.map((bucket) => perSecond(bucket[name]))}
            ceiling={ceiling}
          />
        ))}
        <Trend
          name="latency"
          figure={sum('latencyCount') > 0 ? roughly(sum('latencyTotalMs') / sum('latencyCount')) : '–'}
          unit="ms"
          values={buckets.map(
            ({ latencyCount, latencyTotalMs }) => latencyTotalMs / Math.max(1, latencyCount),
          )}
        />
      </div>
    </Card>
  );
}
