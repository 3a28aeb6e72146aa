// Numbers as people read them.

import type { Progress } from '../options.js';

const BAR_WIDTH = 24;

/** "1 log", "2,000 entities". `Intl` would do the grouping, but takes longer to load than a small decode takes to run. */
export function counted(count: number, noun: string): string {
  const plural = noun.endsWith('y') ? `${noun.slice(0, -1)}ies` : `${noun}s`;
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${count === 1 ? noun : plural}`;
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
