// The charts of one feature. Lines differ in their dashes as well as in colour.

import uPlot from 'uplot';

import { percent, shortNumber } from '../../words.js';
import { DAY_MINUTES } from '../data.js';
import type { Band, Detail } from '../data.js';
import { colour, h } from './dom.js';
import { dayText, hourText, momentText } from './times.js';

type Values = (number | null)[];

/** The positions in a detail's lists that a chart shows, where -1 leaves a gap; and their times. */
export interface Points {
  positions: number[];
  times: number[];
}

export function pointsOf({ times, stepMinutes }: Detail, includes: (time: number) => boolean): Points {
  const points: Points = { positions: [], times: [] };
  const add = (position: number, time: number): unknown => points.positions.push(position) && points.times.push(time);
  for (const [position, time] of times.entries()) {
    if (time === null || !includes(time)) continue;
    const expected = (points.times.at(-1) ?? Infinity) + stepMinutes;
    if (time > expected) add(-1, expected);
    add(position, time);
  }
  return points;
}

export function rateChart(detail: Detail, points: Points, signal: AbortSignal): HTMLElement {
  const kinds = [
    { counts: detail.mismatch, label: 'Different', stroke: colour('served'), fill: translucent('served') },
    { counts: detail.missing, label: 'Missing online', stroke: colour('offline'), dash: [7, 4] },
    { counts: detail.extra, label: 'Missing offline', stroke: colour('third'), dash: [2, 3] },
  ].filter(({ counts }, index) => index === 0 || counts.some(Boolean));
  const rates = kinds.map(({ counts }) =>
    counts.map((count, index) => (detail.total[index] ? count / detail.total[index] : null)),
  );
  const series = kinds.map(({ counts: _, ...style }) => ({ ...style, width: 2 }));
  const range: uPlot.Range.Function = (_plot, _least, greatest) => [0, Math.min(1, 1.1 * greatest || 0.01)];
  return chart(rates, points, percent, { series, scales: { y: { range } } }, signal);
}

export function bandChart(logged: Band, backfilled: Band, points: Points, signal: AbortSignal): HTMLElement {
  const side = (label: string, name: string, dash?: number[]): uPlot.Series[] => {
    const edge = { class: 'edge', stroke: 'transparent', points: { show: false } };
    return [
      { ...edge, label: 'p5' },
      { label: `${label} median`, stroke: colour(name), width: 2, dash },
      { ...edge, label: 'p95' },
    ];
  };
  const bands: uPlot.Band[] = [
    { series: [3, 1], fill: translucent('served') },
    { series: [6, 4], fill: translucent('offline') },
  ];
  // On an even scale, a side that is a hundred times the other would flatten it.
  const values = [...logged, ...backfilled].flat().filter((value) => value !== null);
  const [least, greatest] = [
    values.reduce((a, b) => Math.min(a, b), Infinity),
    values.reduce((a, b) => Math.max(a, b), 0),
  ];
  const scales = { y: least > 0 && greatest > 200 * least ? { distr: 3 } : {} };
  const series = [...side('Served', 'served'), ...side('Offline', 'offline', [7, 4])];
  return chart([...logged, ...backfilled], points, shortNumber, { series, bands, scales }, signal);
}

/** A logarithmic scale has nine lines for each power of ten. */
function onlyPowers(plot: uPlot, ticks: number[]): (number | null)[] {
  return ticks.map((tick) => (plot.scales.y?.distr === 3 && !Number.isInteger(Math.log10(tick)) ? null : tick));
}

function translucent(name: string): string {
  return colour(name).replace('rgb(', 'rgba(').replace(')', ', 0.16)');
}

function chart(
  lines: Values[],
  { positions, times }: Points,
  say: (value: number) => string,
  { series, bands, scales }: Pick<uPlot.Options, 'series' | 'bands' | 'scales'>,
  signal: AbortSignal,
): HTMLElement {
  const [holder, grid] = [h('div', { class: 'chart' }), { stroke: colour('line'), width: 1 }];
  const axis = {
    stroke: colour('quiet'),
    grid,
    ticks: { show: false },
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
  };
  const tickText = (time: number): string => (time % DAY_MINUTES === 0 ? dayText(time / DAY_MINUTES) : hourText(time));
  const increments = [
    1,
    5,
    15,
    30,
    60,
    180,
    360,
    720,
    ...[1, 2, 7, 14, 28, 91, 364, 3640].map((days) => days * DAY_MINUTES),
  ];
  const value = (_: uPlot, number: number | null): string => (number === null ? '' : say(number));
  const options: uPlot.Options = {
    width: 0,
    height: 0,
    bands,
    scales: { ...scales, x: { time: false } },
    cursor: { y: false, sync: { key: 'time' } },
    series: [
      { label: '', class: 'moment', value: (_, time) => (time === null ? '' : momentText(time)) },
      ...series.map((line) => ({ ...line, value })),
    ],
    axes: [
      { ...axis, size: 30, space: 70, incrs: increments, values: (_, ticks) => ticks.map(tickText) },
      {
        ...axis,
        size: 76,
        values: (plot, ticks) => ticks.map((tick) => value(plot, tick)),
        grid: { ...grid, filter: onlyPowers },
      },
    ],
  };
  const plot = new uPlot(
    options,
    [times, ...lines.map((line) => positions.map((position) => line[position] ?? null))],
    holder,
  );
  const observer = new ResizeObserver(() =>
    requestAnimationFrame(() => plot.setSize({ width: holder.clientWidth, height: 220 })),
  );
  observer.observe(holder);
  signal.addEventListener('abort', () => {
    observer.disconnect();
    plot.destroy();
  });
  return holder;
}
