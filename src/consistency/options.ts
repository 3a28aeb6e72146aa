// The options and results of the jobs that measure consistency. `docs/consistency.md` explains them.

import { invalidOption } from '../errors.js';
import { pathOf } from '../input.js';
import { withMemoryLimit } from '../options.js';
import type { ReadOptions, SpillOptions } from '../options.js';

/** One number for all features, or numbers by feature, where `*` stands for the others. */
export type PerFeature = number | Record<string, number>;

/** `timezone` also decides where days start. Quarantined records go into the output's folder. */
export interface MeasureOptions extends Omit<ReadOptions, 'quarantine'>, SpillOptions {
  /** The logged side's column of times. */
  time?: string;
  /** The length of a time bucket. Default: 60. */
  bucketMinutes?: number;
  /** Numbers that differ by no more than this are equal. */
  tolerance?: PerFeature;
  /** The same, as a share of the larger magnitude. */
  relativeTolerance?: PerFeature;
  /** The type in which a feature was served, where its file does not say: `{ ctr: 'FP16' }`. */
  types?: Record<string, string>;
}

/** The least value, p5, p25, p50, p75, p95 and the greatest. */
export type Histogram = [number, number, number, number, number, number, number];

/** A feature has those that apply to its type. A distribution with no values is absent. */
export interface FeatureMetrics {
  total: number;
  mismatch: number;
  missing: number;
  extra: number;
  both_null: number;
  smape?: number;
  smape_mean?: number;
  non_finite?: number;
  delta?: Histogram;
  logged?: Histogram;
  backfilled?: Histogram;
  mismatch_length?: number;
  logged_length?: Histogram;
  backfilled_length?: Histogram;
  edit_extra?: Histogram;
  edit_missing?: Histogram;
  cosine_distance?: Histogram;
  max_abs_delta?: Histogram;
  missing_keys?: Histogram;
  extra_keys?: Histogram;
  mismatched_keys?: Histogram;
  logged_keys?: Histogram;
  backfilled_keys?: Histogram;
}

/** A row whose sides differ. Values are as in JSON output, and an integer beyond 2^53 is a `bigint`. */
export interface ExampleRow {
  keys: Record<string, unknown>;
  time?: string;
  logged: unknown;
  backfilled: unknown;
}

/** The figures of a whole run, as in `summary.json`. */
export interface Measurement {
  summaryVersion: number;
  timezone: string;
  days: string[];
  rows: {
    logged: number;
    backfilled: number;
    /** These two include the rows with null keys. */
    loggedWithoutPartner: number;
    backfilledWithoutPartner: number;
    loggedNullKeys: number;
    backfilledNullKeys: number;
    /** Exact repeats of another row, which count once. */
    backfilledRepeats: number;
  };
  features: Record<string, FeatureMetrics>;
  /** Each feature's group. */
  groups: Record<string, string>;
  onlyLogged: string[];
  onlyBackfilled: string[];
  /** Features whose two types cannot be compared, with the types. */
  incomparable: { feature: string; logged: string; backfilled: string }[];
  /** By feature: rows with two different values, and rows with a null on one side. */
  examples: Record<string, ExampleRow[]>;
  nullExamples: Record<string, ExampleRow[]>;
}

export interface RunReport {
  quarantined: number;
  spilledBytes: number;
  warnings: string[];
}

/** The options as Rust reads them. */
export function measureOptions(
  options: MeasureOptions & { out?: string | URL },
): ReadOptions & Record<string, unknown> {
  const absolute = perFeature('tolerance', options.tolerance);
  const relative = perFeature('relativeTolerance', options.relativeTolerance);
  const of = (name: string): object => ({ absolute: absolute.get(name), relative: relative.get(name) });
  const names = [...absolute.keys(), ...relative.keys()].filter((name) => name !== '*');
  return {
    ...withMemoryLimit(options),
    output: options.out === undefined ? undefined : pathOf(options.out),
    tolerance: of('*'),
    tolerances: Object.fromEntries(names.map((name) => [name, of(name)])),
  };
}

function perFeature(option: string, given: PerFeature = {}): Map<string, number> {
  const numbers = new Map(Object.entries(typeof given === 'object' ? given : { '*': given }));
  if ([...numbers.values()].every(Number.isFinite)) return numbers;
  throw invalidOption(`${option} must be a number, or an object of numbers`);
}
