import { invalidOption } from '../errors.js';
import { withNamedInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { runJob, warn } from '../job.js';
import { openJoin } from './join.js';
import type { Join } from './join.js';
import { measureOptions } from './options.js';
import type { Measurement, MeasureOptions, RunReport } from './options.js';
import { openSchemas } from './schemas.js';
import type { QueryLogSchemas } from './schemas.js';

export interface ConsistencyOptions extends MeasureOptions {
  /** The folder that gets the join's three tables, and has those of earlier runs. */
  out: string | URL;
  /** The last day to check, as `YYYY-MM-DD`. Default: the latest that has logs. */
  runDs?: string;
  /** Checks the logs of this group alone, which have the type `groupBy`. */
  group?: string;
  /** Finds each group's lag from the latest seven days. */
  estimateLag?: boolean;
  /** For logs that `QueryLogger` did not write. */
  schemas?: QueryLogSchemas;
}

/** The share of values that differ, with the group's lag at 0 and at the estimate. */
export interface LagRates {
  rateWithout: number;
  rateWith: number;
}

export interface LagEstimate extends LagRates {
  seconds: number;
  features: Record<string, LagRates>;
}

/** The figures cover every day in the folder, and not only this run's. */
export interface ConsistencySummary extends Measurement, RunReport {
  join: string;
  /** The folder of the metrics. */
  folder: string;
  /** The days that this run worked on. */
  daysRun: string[];
  /** By group. */
  lags?: Record<string, LagEstimate>;
}

/**
 * Computes what each logged request should have been served, and measures the difference, as `featureloop consistency`
 * does. It works only on the days that are not yet complete in `out`.
 *
 * @example
 * const { features, lags } = await checkConsistency('join.yaml', 'query_logs', { out: 'out', estimateLag: true });
 */
export async function checkConsistency(
  join: Join | string | URL,
  logs: TableInput,
  options: ConsistencyOptions,
): Promise<ConsistencySummary> {
  if (options?.out === undefined) throw invalidOption('out is missing', 'Name the folder for the results.');
  const { definition, sources } = await openJoin(join, options);
  const jobOptions = { ...measureOptions(options), join: definition, schemas: await openSchemas(options) };
  const summary = await withNamedInputs({ logs, ...sources }, options.signal, ({ inputs, inputNames }) =>
    runJob<ConsistencySummary>({ name: 'consistency', inputs, options: { ...jobOptions, inputNames } }),
  );
  for (const warning of summary.warnings) warn(warning, options);
  return summary;
}
