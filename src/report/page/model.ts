// The page's data, and the part of it that a view selects.

import { DAY_MINUTES, severity, slotsPerDay } from '../data.js';
import type { Detail, FeatureEntry, Overview } from '../data.js';
import { isoDay } from './times.js';
import type { View } from './view.js';

export const overview: Overview = JSON.parse(document.getElementById('overview')?.textContent ?? '');
export const perDay = slotsPerDay(overview);
export const datedDays = overview.days.filter((day) => day !== null);

const cells = new Float32Array(bytesOf(overview.cells).buffer);

export interface Row {
  feature: FeatureEntry;
  index: number;
  total: number;
  differing: number;
  rate: number;
}

export interface Selection {
  days: (number | null)[];
  /** The features that match, the worst first. */
  rows: Row[];
  /** For each slot of the days; NaN where nothing was compared. */
  ratesOf(row: Row): number[];
  includes(time: number | null): boolean;
}

export function select({ search, group, from, to, feature: opened }: View): Selection {
  const hasDay = (day: number | null): boolean =>
    day === null ? !from && !to : isoDay(day) >= from && (!to || isoDay(day) <= to);
  const days = overview.days.filter(hasDay);
  const cellsOf = (index: number): Float32Array => {
    const start = 2 * perDay * (index * overview.days.length + Math.max(0, overview.days.indexOf(days[0] as number)));
    return cells.subarray(start, start + 2 * perDay * days.length);
  };
  const words = search.toLowerCase().split(/\s+/);
  const matches = ({ id, group: own, causes }: FeatureEntry): boolean => {
    if (opened) return id === opened;
    const text = `${id} ${own} ${causes[0]?.title ?? ''}`.toLowerCase();
    return (!group || own === group) && words.every((word) => text.includes(word));
  };
  const rows = overview.features.flatMap((feature, index) =>
    matches(feature) ? rowOf(feature, index, cellsOf(index)) : [],
  );
  const end = ((days.at(-1) ?? 0) + 1) * DAY_MINUTES;
  const weight = ({ rate, feature: { incident } }: Row): number =>
    incident && incident.since < end ? severity(rate, incident) : rate;
  const chosen = new Set(days);
  return {
    days,
    rows: rows.toSorted((a, b) => weight(b) - weight(a)),
    ratesOf({ index }) {
      const own = cellsOf(index);
      return Array.from(
        { length: own.length / 2 },
        (_, slot) => (own[2 * slot + 1] as number) / (own[2 * slot] as number),
      );
    },
    includes: (time) => chosen.has(time === null ? null : Math.floor(time / DAY_MINUTES)),
  };
}

function rowOf(feature: FeatureEntry, index: number, own: Float32Array): Row {
  let total = 0;
  let differing = 0;
  for (let cell = 0; cell < own.length; cell += 2) {
    total += own[cell] as number;
    differing += own[cell + 1] as number;
  }
  return { feature, index, total, differing, rate: differing / Math.max(1, total) };
}

export async function detailOf({ index }: Row): Promise<Detail> {
  if (document.readyState === 'loading') await new Promise((resolve) => addEventListener('DOMContentLoaded', resolve));
  const packed = new Blob([bytesOf(document.getElementById(`detail-${index}`)?.textContent ?? '')]);
  return new Response(packed.stream().pipeThrough(new DecompressionStream('gzip'))).json();
}

function bytesOf(base64: string): Uint8Array<ArrayBuffer> {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}
