// Features by time. Its steps differ in lightness, so they need no sense of hue.

import { percent } from '../../words.js';
import { DAY_MINUTES } from '../data.js';
import { h, svg } from './dom.js';
import { overview, perDay } from './model.js';
import type { Row, Selection } from './model.js';
import { featureLink } from './ranking.js';
import { dayText, hourText, momentText } from './times.js';

const STEPS = [0, 0.001, 0.01, 0.1, 0.5, 1];
const STEP_NAMES = ['None', 'Up to 0.1%', '0.1–1%', '1–10%', '10–50%', 'Over 50%'];
const MOST_TICKS = innerWidth < 640 ? 4 : 8;

export function heatMap(rows: Row[], selection: Selection): HTMLElement {
  const readout = h('span', { class: 'readout' });
  const lines = rows.flatMap((row) => {
    const [link, rates] = [featureLink(row), selection.ratesOf(row)];
    const cells = strip(rates);
    cells.addEventListener('click', () => link.click());
    cells.addEventListener('pointerleave', () => readout.replaceChildren());
    cells.addEventListener('pointermove', ({ clientX }) => {
      const { left, width } = cells.getBoundingClientRect();
      const slot = Math.max(0, Math.min(rates.length - 1, Math.floor(((clientX - left) / width) * rates.length)));
      const rate = rates[slot] as number;
      readout.textContent = `${row.feature.name} · ${slotText(selection, slot)} · ${rate >= 0 ? `${percent(rate)} differ` : 'no rows'}`;
    });
    return [link, cells];
  });
  const legend = STEP_NAMES.map((name, step) => h('span', {}, h('i', { class: `step-${step}` }), name));
  return h(
    'div',
    {},
    h('div', { class: 'heat-map' }, h('span'), axis(selection), ...lines),
    h('div', { class: 'legend' }, ...legend, readout),
  );
}

/** A path for each step, and not an element for each cell. */
function strip(rates: number[]): SVGElement {
  const paths = STEPS.map(() => '');
  const [width, steps] = [rates.length > 100 ? 1 : 0.9, rates.map((rate) => STEPS.findIndex((bound) => rate <= bound))];
  for (const [slot, step] of steps.entries()) {
    if (step >= 0) paths[step] += `M${slot} 0h${width}v1h-${width}z`;
  }
  const attributes = { viewBox: `0 0 ${rates.length} 1`, preserveAspectRatio: 'none', 'aria-hidden': 'true' };
  return svg('svg', attributes, ...paths.map((d, step) => d !== '' && svg('path', { d, class: `step-${step}` })));
}

function slotText({ days }: Selection, slot: number): string {
  const day = days[Math.floor(slot / perDay)] ?? null;
  return day === null || perDay === 1
    ? dayText(day)
    : momentText(day * DAY_MINUTES + (slot % perDay) * overview.slotMinutes);
}

function axis({ days }: Selection): HTMLElement {
  const isOneDay = days.length === 1 && days[0] !== null && perDay > 1;
  const labels = isOneDay ? Array.from({ length: 8 }, (_, index) => hourText(180 * index)) : days.map(dayText);
  const every = Math.ceil(labels.length / MOST_TICKS);
  const ticks = labels.flatMap((label, index) => {
    if (index % every !== 0) return [];
    const tick = h('span', {}, index + every / 2 <= labels.length && label);
    tick.style.flexGrow = String(Math.min(every, labels.length - index));
    return tick;
  });
  return h('div', { class: 'axis' }, ...ticks);
}
