// Builds elements. Whatever comes from the data is only ever text or the value of an attribute.

type Child = Node | string | false | undefined;
type Attributes = Record<string, string | number | boolean | undefined>;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes, ...children: Child[]): SVGElement {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

function filled<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

/** A heading that starts with `#` is that of a column of numbers. */
export function table(className: string, headings: string[], rows: HTMLElement[]): HTMLElement {
  const head = headings.map((text) =>
    h('th', { scope: 'col', class: text.startsWith('#') && 'number' }, text.replace(/^#/, '')),
  );
  return h(
    'div',
    { class: 'scrolls' },
    h('table', { class: className }, h('thead', {}, h('tr', {}, ...head)), h('tbody', {}, ...rows)),
  );
}

export function card(title: string, caption: string, ...children: Child[]): HTMLElement {
  return h('section', { class: 'card' }, h('header', {}, h('h2', {}, title), h('p', {}, caption)), ...children);
}

/** The value of a colour of the style sheet, for a canvas. */
export function colour(name: string): string {
  const probe = document.body.appendChild(h('i'));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
