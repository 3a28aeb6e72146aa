// Times as the page says them.

import { clockText, DAY_MINUTES } from '../data.js';
import type { Incident } from '../data.js';

const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

/** `YYYY-MM-DD` */
export const isoDay = (day: number): string => clockText(day * DAY_MINUTES).slice(0, 10);

export function dayText(day: number | null): string {
  if (day === null) return 'No time';
  const date = new Date(day * DAY_MINUTES * 60_000);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

export const hourText = (minutes: number): string => clockText(minutes).slice(-5);
export const momentText = (minutes: number): string =>
  `${dayText(Math.floor(minutes / DAY_MINUTES))}, ${hourText(minutes)}`;

export function sinceText({ since, isFromStart }: Incident): string {
  return isFromStart ? 'The start' : momentText(since);
}

export function stateText({ until }: Incident): string {
  return until === undefined ? 'still off' : `until ${momentText(until)}`;
}
