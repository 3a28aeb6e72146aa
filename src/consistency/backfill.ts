import { pathOf, withNamedInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { runOutputJob } from '../job.js';
import type { JobRequest, OutputSummary } from '../job.js';
import { withMemoryLimit } from '../options.js';
import type { ReadOptions, SpillOptions, WriteOptions } from '../options.js';
import { collectTable } from '../table/table.js';
import type { Table } from '../table/table.js';
import { openJoin } from './join.js';
import type { Join } from './join.js';

/** `timezone` also decides where days start. */
export interface BackfillOptions extends ReadOptions, SpillOptions {
  /** The requests' column of times. Default: `ts_millis`, `timestamp_ns`, `ts`, `created_at` or the first group's. */
  time?: string;
  /** Computes this group alone. */
  group?: string;
}

export interface BackfillToFileOptions extends BackfillOptions, WriteOptions {
  output: string | URL;
}

/**
 * Gives each request the join's features as of its own time. Requests keep their columns and their order.
 *
 * @example
 * const table = await backfill('join.yaml', [{ user_id: 7, ts: new Date('2025-08-15T09:00:00Z') }]);
 */
export function backfill(
  join: Join | string | URL,
  requests: TableInput,
  options: BackfillOptions = {},
): Promise<Table> {
  return runBackfill(join, requests, options, collectTable);
}

/**
 * `backfill` for a result of any size, as `featureloop backfill` does.
 *
 * @example
 * const { rows } = await backfillToFile('join.yaml', 'labels.parquet', { output: 'training.parquet' });
 */
export async function backfillToFile(
  join: Join | string | URL,
  requests: TableInput,
  options: BackfillToFileOptions,
): Promise<OutputSummary> {
  return runBackfill(join, requests, { ...options, output: pathOf(options.output) }, runOutputJob);
}

export async function runBackfill<T>(
  join: Join | string | URL,
  requests: TableInput,
  options: BackfillOptions & { output?: string },
  use: (request: JobRequest) => Promise<T>,
): Promise<T> {
  const { definition, sources } = await openJoin(join, options);
  return withNamedInputs({ requests, ...sources }, options.signal, ({ inputs, inputNames }) =>
    use({ name: 'backfill', inputs, options: { ...withMemoryLimit(options), join: definition, inputNames } }),
  );
}
