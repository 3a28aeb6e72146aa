// Draws the view that the address names, and again whenever that changes.

import { listed } from '../../words.js';
import { detailCards, detailHeading } from './detail.js';
import { h } from './dom.js';
import { Filters } from './filters.js';
import { overview, select } from './model.js';
import { overviewCards, verdict } from './overview.js';
import { currentView, linkTo } from './view.js';

const [heading, content] = [h('div', { 'aria-live': 'polite' }), h('div', { class: 'cards' })];
const filters = new Filters((change) => {
  history.replaceState(null, '', linkTo(change));
  void draw();
});
const prefersDark = matchMedia('(prefers-color-scheme: dark)');
let life = new AbortController();
/** That of the last drawing that was finished; empty for the overview. */
let shownFeature = '';

async function draw(): Promise<void> {
  life.abort();
  life = new AbortController();
  const view = currentView();
  const [selection, { signal }] = [select(view), life];
  const [row] = selection.rows;
  const cards = view.feature ? (row ? await detailCards(row, selection, signal) : []) : overviewCards(selection);
  if (signal.aborted) return;
  const [before, focusedAt] = [shownFeature, focusable().indexOf(document.activeElement as HTMLElement)];
  shownFeature = view.feature;
  document.title = `${view.feature || overview.title} · feature consistency`;
  filters.show(view);
  heading.replaceChildren(view.feature ? detailHeading(selection, view.feature) : verdict(selection));
  content.replaceChildren(...cards);
  if (view.feature === before) return focusable()[focusedAt]?.focus({ preventScroll: true });
  scrollTo(0, 0);
  const link = featureLinks().find(({ hash }) => hash === linkTo({ feature: before }));
  (view.feature ? heading.querySelector('h1') : link)?.focus();
}

/** Of what a drawing replaces. */
function focusable(): HTMLElement[] {
  return [heading, content].flatMap((part) => [...part.querySelectorAll<HTMLElement>('a, button, [tabindex]')]);
}

function featureLinks(): HTMLAnchorElement[] {
  return [...content.querySelectorAll<HTMLAnchorElement>('a.feature')];
}

function toggleTheme(): void {
  const { dataset } = document.documentElement;
  dataset.theme = (dataset.theme ?? (prefersDark.matches ? 'dark' : 'light')) === 'dark' ? 'light' : 'dark';
  void draw();
}

function onKey(event: KeyboardEvent): void {
  const isTyping = filters.element.contains(document.activeElement);
  const step = { j: 1, k: -1 }[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (isTyping) {
    if (event.key === 'Enter') featureLinks()[0]?.click();
  } else if (event.key === 'Escape' && shownFeature) {
    location.hash = linkTo({ feature: '' });
  } else if (event.key === '/' && !shownFeature) {
    event.preventDefault();
    filters.search.select();
  } else if (step) {
    const links = featureLinks();
    links[Math.max(0, links.indexOf(document.activeElement as HTMLAnchorElement) + step)]?.focus();
  }
}

const theme = h('button', { type: 'button' }, 'Light / dark');
const key = (name: string, meaning: string): HTMLElement => h('span', {}, h('kbd', {}, name), meaning);
document.body.prepend(
  h(
    'header',
    { class: 'bar' },
    h('a', { href: '#', class: 'brand' }, 'featureloop'),
    h('span', {}, overview.title),
    theme,
  ),
  h(
    'main',
    {},
    heading,
    overview.warnings.length > 0 &&
      h(
        'p',
        { class: 'warning', role: 'alert' },
        h('b', {}, 'Some results are not shown. '),
        listed(overview.warnings),
      ),
    filters.element,
    content,
  ),
  h(
    'footer',
    {},
    key('/', 'search'),
    key('j', 'next'),
    key('k', 'previous'),
    key('Enter', 'open'),
    key('Esc', 'back'),
    overview.timezone !== '' && h('span', {}, `Times are in ${overview.timezone}.`),
  ),
);
theme.addEventListener('click', toggleTheme);
prefersDark.addEventListener('change', draw);
addEventListener('hashchange', draw);
addEventListener('keydown', onKey);
void draw();
