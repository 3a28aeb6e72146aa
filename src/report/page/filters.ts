import { h } from './dom.js';
import { datedDays, overview } from './model.js';
import { isoDay } from './times.js';
import type { View } from './view.js';

/** They are built once, so that typing never loses the focus. */
export class Filters {
  readonly search = h('input', {
    type: 'search',
    name: 'search',
    placeholder: 'Feature or cause',
    'aria-keyshortcuts': '/',
  });
  readonly element: HTMLFormElement;
  readonly #fields: (HTMLInputElement | HTMLSelectElement)[];

  constructor(onChange: (change: Partial<View>) => void) {
    const groups = [...new Set(overview.features.map(({ group }) => group))].toSorted();
    const options = groups.map((group) => h('option', { value: group }, group));
    const group = h('select', { name: 'group' }, h('option', { value: '' }, 'All groups'), ...options);
    const [min, max] = [datedDays[0] ?? 0, datedDays.at(-1) ?? 0].map(isoDay);
    const [from, to] = [
      h('input', { type: 'date', name: 'from', min, max }),
      h('input', { type: 'date', name: 'to', min, max }),
    ];
    const labelled = (text: string, field: HTMLElement, className?: string): HTMLElement =>
      h('label', { class: className }, h('span', {}, text), field);
    this.#fields = [this.search, group, from, to];
    this.element = h(
      'form',
      { class: 'filters', role: 'search' },
      labelled('Search', this.search, 'grows lists'),
      groups.length > 1 && labelled('Group', group, 'lists'),
      datedDays.length > 1 && labelled('From', from),
      datedDays.length > 1 && labelled('To', to),
    );
    this.element.addEventListener('submit', (event) => event.preventDefault());
    for (const field of this.#fields) field.addEventListener('input', () => onChange({ [field.name]: field.value }));
  }

  show(view: View): void {
    for (const field of this.#fields) {
      const value =
        view[field.name as keyof View] ||
        (field.name === 'from' && field.getAttribute('min')) ||
        (field.name === 'to' && field.getAttribute('max')) ||
        '';
      if (field.value !== value && (field !== document.activeElement || field.type !== 'date')) field.value = value;
    }
    this.element.classList.toggle('of-one', Boolean(view.feature));
  }
}
