// What the reader is looking at. It lives in the address, so that a link keeps it.

const FIELDS = ['search', 'group', 'from', 'to', 'feature'] as const;

export type View = Record<(typeof FIELDS)[number], string>;

export function currentView(): View {
  const parameters = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(FIELDS.map((field) => [field, parameters.get(field) ?? ''])) as View;
}

export function linkTo(change: Partial<View>): string {
  return `#${new URLSearchParams(Object.entries({ ...currentView(), ...change }).filter(([, value]) => value))}`;
}
