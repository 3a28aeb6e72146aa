// Numbers as people read them.

import type { Progress } from './options.js';

const BAR_WIDTH = 24;

/** `Intl` would do this, but takes longer to load than a small decode takes to run. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** "1 log", "2,000 entities". */
export function counted(count: number, noun: string): string {
  const plural = /[^aeiou]y$/.test(noun) ? `${noun.slice(0, -1)}ies` : `${noun}s`;
  return `${grouped(count)} ${count === 1 ? noun : plural}`;
}

/** Lines whose cells stand in columns: to the right, where the last row's is a number. */
export function aligned(rows: string[][]): string[] {
  const columns = (rows.at(-1) ?? []).map((last, index) => ({
    width: rows.reduce((widest, row) => Math.max(widest, row[index]?.length ?? 0), 0),
    isNumber: index > 0 && /^\d[^:]*$/.test(last),
  }));
  const pad = (cell: string, index: number): string =>
    cell[columns[index]?.isNumber ? 'padStart' : 'padEnd'](columns[index]?.width ?? 0);
  return rows.map((row) => row.map(pad).join('  ').trimEnd());
}

/** "a, b, c and 4 more". */
export function listed(items: string[], most = 5): string {
  return items.length > most
    ? `${items.slice(0, most).join(', ')} and ${grouped(items.length - most)} more`
    : items.join(', ');
}

/** Only none is 0%, and only all is 100%. */
export function percent(share: number): string {
  const rounded = Number((100 * share).toPrecision(share < 0.01 ? 2 : 3));
  return `${rounded === 100 && share < 1 ? 99.9 : rounded.toFixed(12).replace(/\.?0+$/, '')}%`;
}

/** With four significant digits, and all of a whole number's. */
export function shortNumber(value: number): string {
  const size = Math.abs(value);
  if (size >= 1000 && size < 1e15) return grouped(Math.round(value));
  return size >= 1e15 ? value.toExponential(3) : String(Number(value.toPrecision(4)));
}

/** "45 s", "5 min", "2 h 30 min". */
export function lengthOfTime(seconds: number): string {
  const parts = { h: Math.floor(seconds / 3600), min: Math.floor(seconds / 60) % 60, s: seconds % 60 };
  return (
    Object.entries(parts)
      .flatMap(([unit, count]) => (count > 0 ? `${count} ${unit}` : []))
      .join(' ') || '0 s'
  );
}

export function byteSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${Math.round(bytes)} B` : `${(bytes / 1000 ** power).toFixed(1)} ${'kMGT'[power - 1]}B`;
}

export function progressLine({ bytesRead, totalBytes, rows }: Progress, seconds: number): string {
  const share = totalBytes > 0 ? bytesRead / totalBytes : 0;
  const bar = '█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░');
  const parts = [`${bar} ${Math.floor(share * 100)}%`];
  if (share > 0 && seconds > 0)
    parts.push(`${byteSize(bytesRead / seconds)}/s`, `${duration(seconds / share - seconds)} left`);
  return [...parts, rows > 0 ? counted(rows, 'row') : 'scanning'].join('  ');
}

function duration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** As one word of a shell's command. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
