// From the features' details to the inputs and options of the job.

import { invalidOption, quoted } from '../errors.js';
import { pathOf } from '../input.js';
import type { JobRequest } from '../job.js';
import { native } from '../native.js';
import type { JobInput } from '../native.js';
import { withMemoryLimit } from '../options.js';
import type { SparkOptions } from '../options.js';
import { childOf } from '../storage.js';
import type { FeatureDetails, FeaturesDetails } from './metadata.js';
import type { MessageOptions, SourceOptions } from './options.js';

export interface Plan extends JobRequest {
  /** In the order of the job's summary. */
  sourceNames: string[];
}

/** `rows` stands in for all sources. */
export function planOf(details: FeaturesDetails, options: SourceOptions & MessageOptions, rows?: JobInput[]): Plan {
  const { entity: only, intraBatchSize = 20 } = options;
  if (!Number.isSafeInteger(intraBatchSize) || intraBatchSize < 1)
    throw invalidOption('intraBatchSize must be a whole number of 1 or more');
  // The service's order changes, and a checkpoint needs one that does not.
  const labels = Object.keys(details.keys).toSorted();
  if (only !== undefined && !labels.includes(only))
    throw invalidOption(`the job has no entity ${quoted(only)}`, native().suggest(only, labels));
  const chosen = details.features.filter(({ entity }) => only === undefined || entity === only);
  const bySource = new Map(rows ? [] : chosen.map((feature) => [feature.source, feature]));
  const sourceNames = rows ? [rows.length === 1 ? (rows[0] as JobInput).name : 'the input'] : [...bySource.keys()];

  const featureOf = ({ group, feature, type, defaultValue, source, sourceColumn, column }: FeatureDetails): object => ({
    group,
    label: feature,
    dataType: type,
    default: defaultValue,
    source: rows ? 0 : sourceNames.indexOf(source),
    columns: rows ? [column, sourceColumn] : [sourceColumn],
    joinedName: column,
  });
  const entities = (only === undefined ? labels : [only]).map((label) => ({
    label,
    keys: details.keys[label],
    features: chosen.filter(({ entity }) => entity === label).map(featureOf),
  }));
  const { partition, partitionColumn = 'ts', tablePartitionColumn = 'process_date' } = options;
  const columnOf = (name: string): string =>
    bySource.get(name)?.provider === 'TABLE' ? tablePartitionColumn : partitionColumn;
  const sources = sourceNames.map((name) => (rows ? { name } : { name, partition, partitionColumn: columnOf(name) }));
  const paths = [...bySource.values()].map((feature) => locate(feature, options));
  const inputs = rows ?? paths.flatMap((name) => (name === undefined ? [] : { name }));
  const numbered = (hasPath: boolean): string[] =>
    paths.flatMap((path, index) => ((path !== undefined) === hasPath ? `${index}` : []));
  const [inputNames, inCatalog] = [rows?.map(() => '0') ?? numbered(true), numbered(false)];
  // What Rust does not need may be a secret, or no JSON.
  const { kafkaOptions: _, input: __, ...rest } = withMemoryLimit(options as SourceOptions & Record<string, unknown>);
  return {
    name: 'push',
    inputs,
    sourceNames,
    options: { ...rest, entities, sources, inputNames, inCatalog, intraBatchSize },
  };
}

/** Undefined for a table in Spark's catalog. */
function locate(
  { provider, source }: FeatureDetails,
  { warehouse, tables = {}, sparkMaster }: SourceOptions & SparkOptions,
): string | undefined {
  if (provider !== 'TABLE') return pathOf(source);
  if (Object.hasOwn(tables, source)) return pathOf(tables[source] as string | URL);
  const [database, name] = source.split('.').slice(-2);
  if (warehouse !== undefined)
    return name === undefined ? childOf(pathOf(warehouse), source) : childOf(pathOf(warehouse), `${database}.db`, name);
  if (sparkMaster !== undefined) return undefined;
  throw invalidOption(`the table ${quoted(source)} has no path`, `Pass --warehouse DIR, or --table ${source}=PATH.`);
}
