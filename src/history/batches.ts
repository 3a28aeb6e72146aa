import { FeatureloopError, invalidOption } from '../errors.js';
import { pathOf } from '../input.js';
import { withMemoryLimit } from '../options.js';
import type { RunOptions, SpillOptions } from '../options.js';
import type { LazyColumn } from '../table/column.js';
import { streamTables } from '../table/table.js';
import type { Table } from '../table/table.js';
import { latestRun } from './runs.js';

export interface TrainingBatchOptions extends Omit<RunOptions, 'threads'>, Omit<SpillOptions, 'shufflePartitions'> {
  /** The examples in a batch; a day's last batch may have fewer. Default: 256. */
  batchSize?: number;
  /** Give each epoch its own. Default: 0. */
  seed?: number;
  /** This worker's number, from 0, among `shards` workers. Together they see each example once. */
  shard?: number;
  shards?: number;
}

type Items = Int32Array | BigInt64Array;

/** One example for each shown item. The arrays of shape `[size, maxActions]` are contiguous, row after row. */
export interface TrainingBatch {
  /** `YYYY-MM-DD` */
  asOfDate: string;
  size: number;
  maxActions: number;
  /** `[size]` */
  customerIds: BigInt64Array | BigUint64Array | string[];
  /** `[size]`: the item that was shown. */
  itemIds: Items;
  /** `[size]`: 1 if it was ordered, 0 if not, and NaN if the input did not say. */
  labels: Float32Array;
  /** `[size, maxActions]` */
  actions: Items;
  /** `[size, maxActions]`; 0 marks padding. */
  actionTypes: Int32Array;
  /** `[size, maxActions]`, if the run had `withTimes`. */
  actionAges?: Int32Array;
  /** `[size]`, if the run had `withLength`. */
  historyLengths?: Int32Array;
}

/**
 * Reads a run's folder, or the latest run in a folder, as batches for a trainer. Days come in order, and each day's
 * carousels in an order that the seed decides. They are exploded on the way, so store them without `explode`.
 *
 * @example
 * for await (const batch of readTrainingBatches('out/training_inputs', { batchSize: 512, seed: epoch })) {
 *   const actions = new ort.Tensor('int32', batch.actions, [batch.size, batch.maxActions]);
 * }
 */
export async function* readTrainingBatches(
  path: string | URL,
  options: TrainingBatchOptions = {},
): AsyncGenerator<TrainingBatch, void> {
  const { batchSize = 256, seed = 0, shard = 0, shards = 1 } = options;
  for (const [name, value, least] of [
    ['batchSize', batchSize, 1],
    ['seed', seed, 0],
    ['shards', shards, 1],
    ['shard', shard, 0],
  ] as const) {
    if (!Number.isSafeInteger(value) || value < least)
      throw invalidOption(`${name} must be a whole number of ${least} or more`);
  }
  if (shard >= shards) throw invalidOption(`shard counts from 0, and must be below shards, which is ${shards}`);
  const folder = await latestRun(pathOf(path), options);
  const jobOptions = { ...withMemoryLimit(options), batchSize, seed, shard, shards };
  let width: number | undefined;
  for await (const table of streamTables({
    name: 'trainingBatches',
    inputs: [{ name: folder }],
    options: jobOptions,
  })) {
    const batch = batchOf(table, folder, width);
    width = batch.maxActions;
    yield batch;
  }
}

function batchOf(table: Table, folder: string, width: number | undefined): TrainingBatch {
  const has = (name: string): boolean => table.schema.some((field) => field.name === name);
  const vector = <T>(name: string): T => table.column(name).values as T;
  const matrix = <T>(name: string): T => {
    const { offsets, items } = (table.column(name) as LazyColumn<unknown>).flatten();
    const length = (width ??= offsets[1] as number);
    if (!offsets.every((offset, row) => offset === row * length)) {
      const hint = 'Batches need a run that is padded, to the left or to the right.';
      throw new FeatureloopError({
        code: 'INVALID_INPUT',
        reason: 'its lists differ in length',
        place: { file: folder, column: name },
        hint,
      });
    }
    return items as T;
  };
  const [labels, labelColumn] = [vector<Float32Array>('is_order'), table.column('is_order')];
  return {
    asOfDate: table.column<Date>('as_of_date').at(0)?.toISOString().slice(0, 10) ?? '',
    size: table.numRows,
    customerIds: vector('customer_id'),
    itemIds: vector('impression_item_id'),
    labels:
      labelColumn.nullCount === 0 ? labels : labels.map((label, row) => (labelColumn.isNull(row) ? Number.NaN : label)),
    actions: matrix('actions'),
    actionTypes: matrix('action_types'),
    maxActions: width as number,
    ...(has('action_ages') && { actionAges: matrix<Int32Array>('action_ages') }),
    ...(has('history_length') && { historyLengths: vector<Int32Array>('history_length') }),
  };
}
