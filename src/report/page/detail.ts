// The view of one feature.

import { counted, grouped, percent, shortNumber } from '../../words.js';
import type { Cause, Counts, Detail } from '../data.js';
import { bandChart, pointsOf, rateChart } from './charts.js';
import { card, h, table } from './dom.js';
import { detailOf } from './model.js';
import type { Row, Selection } from './model.js';
import { spanText } from './overview.js';
import { sinceText, stateText } from './times.js';
import { linkTo } from './view.js';

export function detailHeading(selection: Selection, id: string): HTMLElement {
  const [row] = selection.rows;
  const about = row
    ? `Group ${row.feature.group} · ${counted(Math.round(row.total), 'value')}${spanText(selection)}`
    : 'This report has no such feature.';
  return h(
    'div',
    { class: 'verdict' },
    h('a', { href: linkTo({ feature: '' }), class: 'back' }, '← All features'),
    h('h1', { tabindex: -1 }, row?.feature.name ?? id),
    h('p', {}, about),
  );
}

/** `signal` ends the view's life. */
export async function detailCards(row: Row, selection: Selection, signal: AbortSignal): Promise<HTMLElement[]> {
  const detail = await detailOf(row);
  if (signal.aborted) return [];
  const [{ logged, backfilled, examples, metrics }, points] = [detail, pointsOf(detail, selection.includes)];
  const hasTimes = points.times.length > 0;
  return [
    figures(row, detail, selection),
    ...row.feature.causes.map(causeCard),
    hasTimes &&
      card('Values that differ', 'Drag to zoom, and double-click to go back.', rateChart(detail, points, signal)),
    hasTimes &&
      logged &&
      backfilled &&
      card(
        'Served beside offline',
        'The median, in a band from p5 to p95.',
        bandChart(logged, backfilled, points, signal),
      ),
    examples.length > 0 &&
      card('Example rows', 'A fair sample from the day that differs most.', exampleTable(examples)),
    Object.keys(metrics).length > 0 && card('Every metric', 'Over all days.', metricTables(metrics)),
  ].filter((element) => element instanceof HTMLElement);
}

function figures({ feature: { incident } }: Row, detail: Detail, selection: Selection): HTMLElement {
  const sum = (kind: keyof Counts): number =>
    detail[kind].reduce(
      (total, count, index) => total + (selection.includes(detail.times[index] ?? null) ? count : 0),
      0,
    );
  const figure = (name: string, value: string, note: string): HTMLElement =>
    h('div', {}, h('dt', {}, name), h('dd', {}, value, h('small', {}, note)));
  const share = (name: string, kind: keyof Counts): HTMLElement =>
    figure(name, percent(sum(kind) / Math.max(1, sum('total'))), counted(sum(kind), 'row'));
  return h(
    'dl',
    { class: 'figures' },
    share('Different', 'mismatch'),
    share('Missing online', 'missing'),
    share('Missing offline', 'extra'),
    incident && figure('Since', sinceText(incident), `${stateText(incident)}, at ${percent(incident.rate)}`),
  );
}

function causeCard({ title, evidence, advice }: Cause, index: number): HTMLElement {
  return h(
    'section',
    { class: 'card finding' },
    h('small', {}, index === 0 ? 'Likely cause' : 'Also'),
    h('h2', {}, title),
    h('p', {}, evidence),
    h('p', { class: 'quiet' }, advice),
  );
}

function exampleTable(examples: Detail['examples']): HTMLElement {
  const rows = examples.map((cells) => h('tr', {}, ...cells.map((cell) => h('td', {}, cell))));
  return table('examples', ['Keys', 'Time', 'Served', 'Offline'], rows);
}

function metricTables(metrics: Detail['metrics']): HTMLElement {
  const entries = Object.entries(metrics);
  const say = (value: number): string =>
    Number.isInteger(value) && Math.abs(value) < 1e15 ? grouped(value) : shortNumber(Number(value));
  const numbers = entries.flatMap(([name, value]) =>
    Array.isArray(value) ? [] : h('div', {}, h('dt', {}, name), h('dd', {}, say(value))),
  );
  const rows = entries.flatMap(([name, value]) =>
    Array.isArray(value)
      ? h('tr', {}, h('th', { scope: 'row' }, name), ...value.map((item) => h('td', { class: 'number' }, say(item))))
      : [],
  );
  const headings = ['Distribution', '#Least', '#p5', '#p25', '#Median', '#p75', '#p95', '#Greatest'];
  return h('div', {}, h('dl', { class: 'metrics' }, ...numbers), rows.length > 0 && table('spreads', headings, rows));
}
