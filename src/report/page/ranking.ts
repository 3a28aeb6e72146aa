// The list of the features that differ.

import { percent } from '../../words.js';
import { h, svg, table } from './dom.js';
import type { Row, Selection } from './model.js';
import { sinceText, stateText } from './times.js';
import { linkTo } from './view.js';

const [WIDTH, HEIGHT] = [168, 34];

export function featureLink({ feature }: Row): HTMLAnchorElement {
  return h('a', { href: linkTo({ feature: feature.id }), class: 'feature' }, feature.name);
}

export function ranking(rows: Row[], selection: Selection): HTMLElement {
  const line = (row: Row): HTMLElement => {
    const {
      group,
      incident,
      causes: [cause],
    } = row.feature;
    const isRecent = incident && !incident.isFromStart && incident.rate > 1.1 * row.rate;
    return h(
      'tr',
      {},
      h('th', { scope: 'row' }, featureLink(row), h('small', {}, group)),
      h(
        'td',
        { class: 'number' },
        h('b', { class: 'rate' }, percent(row.rate)),
        isRecent && h('small', {}, `${percent(incident.rate)} while off`),
      ),
      h('td', {}, sparkline(selection.ratesOf(row))),
      h('td', { class: 'since' }, incident && sinceText(incident), incident && h('small', {}, stateText(incident))),
      h(
        'td',
        { class: 'cause' },
        cause ? h('b', {}, cause.title) : h('span', { class: 'quiet' }, 'The data shows no clear cause'),
        cause && h('small', {}, cause.evidence),
      ),
    );
  };
  return table('ranking', ['Feature', '#Differs', 'Over time', 'Since', 'Likely cause'], rows.map(line));
}

/** Each is scaled to its own peak. */
function sparkline(rates: number[]): SVGElement {
  const peak = Math.max(...rates.filter((rate) => rate > 0));
  const x = (slot: number): string => ((WIDTH * slot) / rates.length).toFixed(1);
  const steps = rates.map(
    (rate, slot) =>
      `V${(HEIGHT - (rate > 0 ? Math.max(1, ((HEIGHT - 2) * rate) / peak) : 0)).toFixed(1)}H${x(slot + 1)}`,
  );
  return svg(
    'svg',
    { class: 'sparkline', width: WIDTH, height: HEIGHT + 1, role: 'img', 'aria-label': `At most ${percent(peak)}` },
    svg('path', { class: 'base', d: `M0 ${HEIGHT + 0.5}H${WIDTH}` }),
    svg('path', { d: `M0 ${HEIGHT}${steps.join('')}V${HEIGHT}Z` }),
  );
}
