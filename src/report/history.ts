// All that the summaries say of one feature, in a form that holds many days in little memory.

import type { ExampleRow, Histogram } from '../consistency/options.js';
import { DAY_MINUTES } from './data.js';
import type { Band, Counts, Detail } from './data.js';
import type { DaySummary, FeatureDay, Quantiles } from './summaries.js';

const KINDS = ['total', 'mismatch', 'missing', 'extra'] as const;
const SIDES = ['logged', 'backfilled'] as const;
/** Examples come from this many days, those that differ most. */
const SAMPLED_DAYS = 3;

export interface Bucket {
  start: number;
  end: number;
  total: number;
  differing: number;
}

interface Day {
  /** Since 1970. */
  day: number | null;
  bucketMinutes: number;
  minutes: number[];
  counts: Counts;
  /** For each side, three quantiles for each bucket, and then for the whole day. NaN where there are none. */
  bands: (Float32Array | undefined)[];
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

export class FeatureHistory {
  group = '';
  readonly sums = { total: 0, mismatch: 0, missing: 0, extra: 0 };
  readonly #days: Day[] = [];
  #samples: { weight: number; examples: ExampleRow[]; nullExamples: ExampleRow[] }[] = [];

  constructor(readonly name: string) {}

  /** Takes days in order. */
  add(
    { day, bucketMinutes, minutes }: DaySummary,
    { group, series, metrics, examples, nullExamples }: FeatureDay,
  ): void {
    const { total, mismatch, missing, extra } = series;
    const bands = SIDES.map((side) => series[side] && packed([...series[side], quantilesOf(metrics[side])]));
    const number = day === null ? null : Date.parse(day) / (DAY_MINUTES * 60_000);
    this.#days.push({ day: number, bucketMinutes, minutes, counts: { total, mismatch, missing, extra }, bands });
    this.group = group;
    for (const kind of KINDS) this.sums[kind] += sum(series[kind]);
    const sample = { weight: sum(mismatch) + sum(missing) + sum(extra), examples, nullExamples };
    this.#samples = [sample, ...this.#samples].toSorted((a, b) => b.weight - a.weight).slice(0, SAMPLED_DAYS);
  }

  get differing(): number {
    return this.sums.mismatch + this.sums.missing + this.sums.extra;
  }

  get rate(): number {
    return this.differing / Math.max(1, this.sums.total);
  }

  get examples(): ExampleRow[] {
    return this.#samples.flatMap(({ examples }) => examples);
  }

  get nullExamples(): ExampleRow[] {
    return this.#samples.flatMap(({ nullExamples }) => nullExamples);
  }

  get bucketCount(): number {
    return sum(this.#days.map(({ minutes }) => minutes.length));
  }

  forEachBucket(
    visit: (day: number | null, minute: number, total: number, differing: number, length: number) => void,
  ): void {
    for (const { day, minutes, bucketMinutes, counts } of this.#days) {
      for (const [index, minute] of minutes.entries()) {
        const at = (kind: keyof Counts): number => counts[kind][index] as number;
        visit(day, minute, at('total'), at('mismatch') + at('missing') + at('extra'), bucketMinutes);
      }
    }
  }

  /** Those that have a time and rows. */
  buckets(): Bucket[] {
    const buckets: Bucket[] = [];
    this.forEachBucket((day, minute, total, differing, length) => {
      if (day === null || total === 0) return;
      const midnight = day * DAY_MINUTES;
      buckets.push({
        start: midnight + minute,
        end: midnight + Math.min(minute + length, DAY_MINUTES),
        total,
        differing,
      });
    });
    return buckets;
  }

  series(isDaily: boolean): Omit<Detail, 'metrics' | 'examples'> {
    const days = this.#days;
    const counts = (kind: keyof Counts): number[] =>
      days.flatMap((day) => (isDaily ? sum(day.counts[kind]) : day.counts[kind]));
    const quantile = (side: number, rank: number): Band[number] =>
      days.flatMap(({ bands, minutes }) =>
        (isDaily ? [minutes.length] : [...minutes.keys()]).map((index) => shortened(bands[side]?.[3 * index + rank])),
      );
    const band = (side: number): Band | undefined =>
      days.some(({ bands }) => bands[side]) ? [quantile(side, 0), quantile(side, 1), quantile(side, 2)] : undefined;
    return {
      stepMinutes: isDaily ? DAY_MINUTES : Math.max(...days.map(({ bucketMinutes }) => bucketMinutes)),
      times: days.flatMap(({ day, minutes }) =>
        (isDaily ? [0] : minutes).map((minute) => (day === null ? null : day * DAY_MINUTES + minute)),
      ),
      total: counts('total'),
      mismatch: counts('mismatch'),
      missing: counts('missing'),
      extra: counts('extra'),
      logged: band(0),
      backfilled: band(1),
    };
  }
}

function quantilesOf(histogram: Histogram | undefined): Quantiles | null {
  return histogram ? [histogram[1], histogram[3], histogram[5]] : null;
}

function packed(bands: (Quantiles | null)[]): Float32Array {
  const values = new Float32Array(3 * bands.length).fill(Number.NaN);
  for (const [index, band] of bands.entries()) {
    for (let rank = 0; rank < 3; rank++) values[3 * index + rank] = band?.[rank] ?? Number.NaN;
  }
  return values;
}

/** A chart shows no more digits. */
function shortened(value: number | undefined): number | null {
  return value !== undefined && Number.isFinite(value) ? Number(value.toPrecision(4)) : null;
}
