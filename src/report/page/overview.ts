// The first view: the verdict, the ranking and the heat map.

import { counted, grouped, lengthOfTime } from '../../words.js';
import { DAY_MINUTES } from '../data.js';
import { card, h } from './dom.js';
import { heatMap } from './heat-map.js';
import { datedDays, overview } from './model.js';
import type { Row, Selection } from './model.js';
import { ranking } from './ranking.js';
import { dayText, isoDay, momentText } from './times.js';
import { linkTo } from './view.js';

/** Rows are drawn this many at a time, so a thousand features open as fast as twenty. */
const PAGE_ROWS = 20;

export function verdict(selection: Selection): HTMLElement {
  const rows = selection.rows.filter(({ total }) => total > 0);
  const off = rows.filter(({ differing }) => differing > 0);
  if (rows.length === 0) {
    const clear = h('a', { href: linkTo({ search: '', group: '', from: '', to: '' }) }, 'Clear the filters');
    return h('div', { class: 'verdict' }, h('h1', {}, 'Nothing matches'), h('p', {}, clear));
  }
  const title =
    off.length === 0
      ? `${rows.length === 1 ? 'The feature matches' : `All ${grouped(rows.length)} features match`} the offline data`
      : `${grouped(off.length)} of ${counted(rows.length, 'feature')} ${off.length === 1 ? 'differs' : 'differ'} from the offline data`;
  const values = counted(Math.round(rows.reduce((sum, { total }) => sum + total, 0)), 'served value');
  const mark = h('i', { 'aria-hidden': 'true' }, off.length === 0 ? '✓' : '!');
  const summary = h('p', {}, `${values} compared${spanText(selection)}. `, ...latestChange(off));
  return h('div', { class: `verdict ${off.length === 0 ? 'is-clean' : 'is-off'}` }, mark, h('h1', {}, title), summary);
}

export function spanText({ days }: Selection): string {
  const dated = days.filter((day) => day !== null);
  const [first, last] = [dated[0], dated.at(-1)];
  if (first === undefined || last === undefined) return '';
  return `, ${first === last ? '' : `${dayText(first)} to `}${dayText(last)} ${isoDay(last).slice(0, 4)}`;
}

/** Whoever was paged wants to know what changed last. */
function latestChange(off: Row[]): (Node | string)[] {
  const begun = off.flatMap(({ feature, feature: { incident } }) =>
    incident && !incident.isFromStart ? { feature, since: incident.since } : [],
  );
  const [latest] = begun.toSorted((a, b) => b.since - a.since);
  if (!latest) return [];
  return [
    'The latest to go wrong was ',
    h('a', { href: linkTo({ feature: latest.feature.id }) }, latest.feature.name),
    `, on ${momentText(latest.since)}.`,
  ];
}

export function overviewCards(selection: Selection): HTMLElement[] {
  const off = selection.rows.filter(({ differing }) => differing > 0);
  const slot =
    overview.slotMinutes === DAY_MINUTES
      ? 'day'
      : overview.slotMinutes === 60
        ? 'hour'
        : lengthOfTime(60 * overview.slotMinutes);
  return [
    off.length > 0 &&
      card(
        'What is off',
        'The worst first. A fault that goes on ranks by its present rate.',
        paged(off, (rows) => ranking(rows, selection)),
      ),
    selection.rows.length > 0 &&
      selection.days.length > 0 &&
      card(
        'Every feature',
        `The share of values that differ${datedDays.length > 0 ? `, in each ${slot}` : ''}.`,
        paged(selection.rows, (rows) => heatMap(rows, selection)),
      ),
    overview.notes.length > 0 &&
      card('Also worth knowing', '', h('ul', {}, ...overview.notes.map((note) => h('li', {}, note)))),
  ].filter((element) => element !== false);
}

function paged(rows: Row[], draw: (rows: Row[]) => HTMLElement): HTMLElement {
  const holder = h('div');
  const show = (count: number): void => {
    const more = h('button', { type: 'button', class: 'more' }, `Show more (${grouped(rows.length - count)} left)`);
    more.addEventListener('click', () => {
      show(3 * count);
      holder.querySelectorAll('a')[count]?.focus();
    });
    holder.replaceChildren(draw(rows.slice(0, count)), count < rows.length ? more : '');
  };
  show(PAGE_ROWS);
  return holder;
}
