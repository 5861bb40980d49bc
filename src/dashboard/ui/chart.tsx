import { Card, Empty, type Html, type Tone } from "./blocks.tsx";
import { formatCount, formatTime, sumOf } from "./format.ts";

export interface Series {
  name: string;
  tone: Tone;
  /** One for each of `starts`. */
  counts: number[];
}

interface ChartProps {
  title: string;
  starts: string[];
  series: Series[];
}

const HEIGHT = 100;
/** One failure among thousands of successes still shows. */
const LEAST_HEIGHT = 1.5;

/** A round number at or above `count`, whose half is whole too. */
function ceilingFor(count: number): number {
  const step = Math.max(2, 10 ** Math.floor(Math.log10(count)) / (count < 100 ? 1 : 2));
  return Math.ceil(count / step) * step;
}

function Bar({ index, start, series, top }: { index: number; start: string; series: Series[]; top: number }): Html {
  const parts = series.map(({ name, tone, counts }) => ({ name, tone, count: counts[index] ?? 0 }));
  const told = parts.map(({ name, count }) => `${name}: ${formatCount(count)}`);
  let y = HEIGHT;
  return (
    <g>
      <title>{[formatTime(start), ...told].join("\n")}</title>
      <rect x={index} width="1" height={HEIGHT} />
      {parts
        .filter(({ count }) => count > 0)
        .map(({ tone, count }) => {
          const height = Math.max(LEAST_HEIGHT, (count / top) * HEIGHT);
          y -= height;
          return <rect class={tone} x={index + 0.14} y={y.toFixed(2)} width="0.72" height={height.toFixed(2)} />;
        })}
    </g>
  );
}

function axisLabel(start: string, withDay: boolean): string {
  return withDay ? new Date(start).toUTCString().slice(5, 11) : `${start.slice(11, 16)} UTC`;
}

export function Chart({ title, starts, series }: ChartProps): Html {
  const highest = Math.max(...starts.map((_, index) => sumOf(series, ({ counts }) => counts[index] ?? 0)));
  const top = ceilingFor(highest);
  const totals = series.map(({ name, counts }) => `${formatCount(sumOf(counts, Number))} ${name.toLowerCase()}`);
  const [first = "", middle = ""] = [starts[0], starts[starts.length / 2]];
  const withDay = Date.now() - Date.parse(first) > 2 * 86_400_000;
  const legend = series.map(({ name, tone }) => <span class={`key ${tone}`}>{name}</span>);
  return (
    <Card title={title} actions={legend}>
      {highest === 0 ? (
        <Empty title="Nothing in this period">Traffic shows here as soon as there is some.</Empty>
      ) : (
        <div class="chart">
          <div class="scale" aria-hidden="true">
            {[top, top / 2, 0].map((count) => (
              <span>{formatCount(count)}</span>
            ))}
          </div>
          <svg
            viewBox={`0 0 ${starts.length} ${HEIGHT}`}
            preserveAspectRatio="none"
            role="img"
            aria-label={`${title}: ${totals.join(", ")}`}
          >
            {[0, HEIGHT / 2, HEIGHT].map((y) => (
              <line x1="0" x2={starts.length} y1={y} y2={y} />
            ))}
            {starts.map((start, index) => (
              <Bar index={index} start={start} series={series} top={top} />
            ))}
          </svg>
          <div class="spread" aria-hidden="true">
            <span>{axisLabel(first, withDay)}</span>
            <span>{axisLabel(middle, withDay)}</span>
            <span>now</span>
          </div>
        </div>
      )}
    </Card>
  );
}
