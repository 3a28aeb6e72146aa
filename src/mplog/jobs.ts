// The jobs over many logs that need no `Table`: decoding to files, and inspecting.

import { errorFromDetails, FeatureloopError, relocated, SchemaFetchError, SchemaNotFoundError } from '../errors.js';
import type { ErrorDetails, Place } from '../errors.js';
import { pathOf, withInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { runJob, writeRows } from '../job.js';
import type { JobRequest, OutputSummary } from '../job.js';
import type { JobInput } from '../native.js';
import { nativeOptions } from './options.js';
import type { DecodeMplogTableOptions, DecodeMplogToFileOptions, InspectMplogOptions, MplogFormat } from './options.js';
import { featurePairs } from './schema.js';
import { openSchemaSource } from './schema-source.js';
import type { SchemaSource } from './schema-source.js';

/** The logs of one model and schema version. */
interface ModelCount {
  modelProxyId: string;
  version: number;
  formats: MplogFormat[];
  logs: number;
  entities: number;
}

/** What an input holds. */
export interface MplogInspection {
  files: number;
  bytes: number;
  frames: number;
  emptyFrames: number;
  /** The bytes that the frames could hold, and those that they do. */
  frameCapacity: number;
  frameValidBytes: number;
  logs: number;
  entities: number;
  /** The logs that really are compressed, whatever their metadata says. */
  compressedLogs: number;
  /** The logs in Kafka's wrapping. */
  wrappedLogs: number;
  /** The first and the last time, in nanoseconds since 1970; null when no log has one. */
  timeSpan: [first: bigint, last: bigint] | null;
  /** In the order in which they first appear. */
  models: ModelCount[];
  /** The count of records that cannot be read, and the errors of the first ten. */
  damaged: number;
  problems: FeatureloopError[];
}

/** What a decode did. */
export interface DecodeSummary extends OutputSummary, Pick<MplogInspection, 'logs' | 'compressedLogs' | 'models'> {
  columns: number;
}

type Sighting = ModelCount & { firstSeen: Place };

interface Census extends Omit<MplogInspection, 'timeSpan' | 'models' | 'problems'> {
  timeSpan: [string, string] | null;
  models: Sighting[];
  problems: ErrorDetails[];
}

/**
 * Decodes logs, log files or log tables into a file or a folder, in bounded memory and with no JavaScript per row. The
 * output appears whole or not at all.
 *
 * @example
 * const { rows } = await decodeMplogToFile('logs/ranker', { from: '2025-08-15', output: 'served.parquet' });
 */
export async function decodeMplogToFile(input: TableInput, options: DecodeMplogToFileOptions): Promise<DecodeSummary> {
  if (!options?.output) throw new TypeError('decodeMplogToFile needs an `output`.');
  return decodeTo(input, { ...options, output: pathOf(options.output) });
}

/** Decodes to the `output` in the options; or with none, hands the encoded result to `take`. */
export async function decodeTo(
  input: TableInput,
  options: DecodeMplogTableOptions & Record<string, unknown>,
  take?: (piece: Uint8Array) => unknown,
): Promise<DecodeSummary> {
  const request = await decodeRequester(options);
  type Done = OutputSummary & { columns: number; input: Census };
  const { input: census, ...summary } = await writeRows<Done>(input, options, request, take);
  return { ...summary, logs: census.logs, compressedLogs: census.compressedLogs, models: withoutPlaces(census.models) };
}

/**
 * Describes logs, log files or log tables, with no schema. Damage is counted, and does not stop it.
 *
 * @example
 * const { logs, entities, models } = await inspectMplog('logs/ranker/2025-08-15');
 */
export async function inspectMplog(input: TableInput, options: InspectMplogOptions = {}): Promise<MplogInspection> {
  const jobOptions = nativeOptions(options);
  const census = await withInputs(input, options.signal, (inputs) =>
    runJob<Census>({ name: 'inspect', inputs, options: jobOptions }),
  );
  return {
    ...census,
    timeSpan: census.timeSpan && [BigInt(census.timeSpan[0]), BigInt(census.timeSpan[1])],
    models: withoutPlaces(census.models),
    problems: census.problems.map(errorFromDetails),
  };
}

/** Checks the options and opens the schemas once, for any number of decode jobs. */
export async function decodeRequester(options: DecodeMplogTableOptions): Promise<(inputs: JobInput[]) => JobRequest> {
  const checked = nativeOptions(options);
  const source = await openSchemaSource(options);
  const jobOptions = { ...checked, otherInputs: source.file ? [source.file] : [], hasOneSchema: Boolean(source.only) };
  const answer = async (sightings: Sighting[]): Promise<unknown[]> => {
    // All are awaited, so that the error is that of the first log, and not of the quickest request.
    const answers = await Promise.allSettled(sightings.map((sighting) => schemaFor(sighting, source, options)));
    return answers.map((settled) => {
      if (settled.status === 'rejected') throw settled.reason;
      return settled.value;
    });
  };
  return (inputs) => ({ name: 'decode', inputs, options: jobOptions, answer });
}

async function schemaFor(
  { modelProxyId, version, firstSeen }: Sighting,
  source: SchemaSource,
  options: DecodeMplogTableOptions,
): Promise<unknown> {
  try {
    return { features: featurePairs(await source.get(modelProxyId, version)) };
  } catch (error) {
    // A registry that is down says nothing about the logs, so that is never a reason to quarantine them.
    const isUnknown =
      error instanceof SchemaNotFoundError || (error instanceof SchemaFetchError && error.status === 400);
    if (isUnknown && options.onError === 'quarantine') return { missing: error.reason };
    throw isUnknown && error instanceof FeatureloopError && error.file === undefined
      ? relocated(error, firstSeen)
      : error;
  }
}

function withoutPlaces(sightings: Sighting[]): ModelCount[] {
  return sightings.map(({ firstSeen: _, ...count }) => count);
}
