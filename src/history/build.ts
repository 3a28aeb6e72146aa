import { invalidOption, quoted } from '../errors.js';
import { NamedInputs, pathOf, withNamedInputs } from '../input.js';
import type { Gathered, TableInput } from '../input.js';
import { runJob, warn } from '../job.js';
import type { JobRequest } from '../job.js';
import { native } from '../native.js';
import { withMemoryLimit } from '../options.js';
import { collectTable, streamTables } from '../table/table.js';
import type { Table } from '../table/table.js';
import type { ActionInputs, HistoryFolderOptions, HistoryInputs, HistoryOptions, HistorySummary } from './options.js';
import { newRunFolder } from './runs.js';

type Stage = 'actions' | 'histories' | 'examples' | 'inputs';

const ACTION_INPUTS = ['clicks', 'atc', 'orders', 'events'];
const ALL_INPUTS = ['impressions', ...ACTION_INPUTS];

/**
 * The first stage: all actions as one table, with the columns `customer_id`, `item_id`, `action_type`, `occurred_at`,
 * `action_date` and `source`.
 *
 * @example
 * const actions = await unionActions({ clicks: 'data/clicks', orders: 'data/orders' });
 */
export async function unionActions(inputs: ActionInputs, options: HistoryOptions = {}): Promise<Table> {
  // The same inputs may be handed to every stage.
  const { impressions: _, ...actions } = checkNames(inputs) as HistoryInputs;
  return run('actions', actions, options, collectTable);
}

/**
 * The second stage: a row for each customer and day that has a carousel, with `as_of_date`, `customer_id`, `actions` and
 * `action_types`. `actions` is the result of `unionActions`.
 *
 * @example
 * const histories = await buildHistories(actions, 'data/impressions', { maxActions: 50 });
 */
export function buildHistories(
  actions: TableInput,
  impressions: TableInput,
  options: HistoryOptions = {},
): Promise<Table> {
  return run('histories', { impressions, actions }, options, collectTable);
}

/**
 * The third stage: each carousel, or each shown item, beside its history from `buildHistories`.
 *
 * @example
 * const examples = await buildTrainingExamples(histories, 'data/impressions', { explode: true });
 */
export function buildTrainingExamples(
  histories: TableInput,
  impressions: TableInput,
  options: HistoryOptions = {},
): Promise<Table> {
  return run('examples', { impressions, histories }, options, collectTable);
}

/**
 * All three stages: each carousel with its customer's latest actions from before its day.
 *
 * @example
 * const table = await buildTrainingInputs({ impressions: 'data/impressions', clicks: 'data/clicks' });
 */
export async function buildTrainingInputs(inputs: HistoryInputs, options: HistoryOptions = {}): Promise<Table> {
  return run('inputs', checkNames(inputs), options, collectTable);
}

/**
 * `buildTrainingInputs` for a result of any size: tables come as they are pulled.
 *
 * @example
 * for await (const table of buildTrainingInputsStream(inputs, { explode: true })) await upload(table.toIPC());
 */
export async function* buildTrainingInputsStream(
  inputs: HistoryInputs,
  options: HistoryOptions = {},
): AsyncGenerator<Table, void> {
  const named = new NamedInputs(options.signal);
  try {
    yield* streamTables(request('inputs', await named.gather(checkNames(inputs)), options));
  } finally {
    await named.remove();
  }
}

/**
 * `buildTrainingInputs` into Parquet files by day, with a quarantine and a quality report, as `featureloop history` does.
 *
 * @example
 * const { folder, quality } = await buildTrainingInputsToFolder(inputs, { out: 'out/training_inputs' });
 */
export async function buildTrainingInputsToFolder(
  inputs: HistoryInputs,
  options: HistoryFolderOptions = {},
): Promise<HistorySummary> {
  const out = pathOf(options.out ?? 'out/training_inputs');
  const folder = options.runFolder === false ? out : await newRunFolder(out, options);
  const jobOptions = { ...options, onError: options.onError ?? 'quarantine', output: folder };
  const summary = await run('inputs', checkNames(inputs), jobOptions, runJob<Omit<HistorySummary, 'folder'>>);
  for (const warning of summary.warnings) warn(warning, options);
  return { folder, ...summary };
}

/** A misspelt input would pass for an absent one. */
function checkNames<Inputs extends object>(inputs: Inputs): Inputs {
  if (typeof inputs !== 'object' || inputs === null)
    throw invalidOption('the inputs must be an object, such as { impressions, clicks }');
  const unknown = Object.keys(inputs).find((name) => !ALL_INPUTS.includes(name));
  if (unknown !== undefined)
    throw invalidOption(`there is no input ${quoted(unknown)}`, native().suggest(unknown, ALL_INPUTS));
  return inputs;
}

function run<T>(
  stage: Stage,
  tables: object,
  options: HistoryOptions,
  use: (request: JobRequest) => Promise<T>,
): Promise<T> {
  return withNamedInputs(tables, options.signal, (gathered) => use(request(stage, gathered, options)));
}

function request(stage: Stage, { inputs, inputNames }: Gathered, options: HistoryOptions): JobRequest {
  return { name: 'history', inputs, options: { ...withMemoryLimit(options), stage, inputNames } };
}
