import { invalidOption } from '../errors.js';
import { withNamedInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { runJob, warn } from '../job.js';
import { Gate } from './gate.js';
import type { Breach } from './gate.js';
import { measureOptions } from './options.js';
import type { Measurement, MeasureOptions, RunReport } from './options.js';

export interface CompareOptions extends MeasureOptions {
  /** The columns on which rows pair, beside the time. */
  keys: string[];
  /** From a logged column's name to its partner's, for keys, the time and features. */
  map?: Record<string, string>;
  /** Limits by metric, or by `feature.metric`: `{ mismatch: 0.01, 'ctr.mismatch': 0.05 }`. They decide `breaches`. */
  failAbove?: Record<string, number>;
  /** The folder for the metrics by time bucket. Default: nothing is written. */
  out?: string | URL;
}

export interface CompareSummary extends Measurement, RunReport {
  folder?: string;
  breaches: Breach[];
}

/**
 * Measures how far the features that were served are from the offline ones, as `featureloop compare` does.
 *
 * @example
 * const { features } = await compareTables('served.parquet', 'lake/features', { keys: ['user_id'], time: 'ts' });
 * console.log(features.ctr.mismatch);
 */
export async function compareTables(
  logged: TableInput,
  backfilled: TableInput,
  options: CompareOptions,
): Promise<CompareSummary> {
  if (!Array.isArray(options?.keys))
    throw invalidOption('keys is missing', "Give them as a list, such as ['user_id'].");
  const [gate, jobOptions] = [new Gate(options.failAbove), measureOptions(options)];
  const summary = await withNamedInputs({ logged, backfilled }, options.signal, ({ inputs, inputNames }) =>
    runJob<Omit<CompareSummary, 'breaches'>>({ name: 'compare', inputs, options: { ...jobOptions, inputNames } }),
  );
  for (const warning of summary.warnings) warn(warning, options);
  return { ...summary, breaches: gate.breaches(summary.features) };
}
