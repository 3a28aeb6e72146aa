import { textEncodingOf } from '../options.js';
import type { Limits, ReadOptions, RunOptions, StorageOptions, TextOptions, WriteOptions } from '../options.js';
import type { RegistryOptions } from './registry.js';
import type { FeatureSchema } from './schema.js';

/** How a log's payloads hold their values. `proto` is a packed row for each entity, despite its name. */
export type MplogFormat = 'proto' | 'arrow' | 'parquet';

interface LogOptions extends Limits {
  /** Replaces the format in each log's metadata. Default: `auto`, which follows the metadata. */
  format?: MplogFormat | 'auto';
  /** With `false`, compressed input is an error. */
  decompress?: boolean;
}

/** How values are read, and which. */
export interface MplogDecoderOptions extends LogOptions {
  /** Decodes these features only, and steps over the others. */
  features?: readonly string[];
  /** Replaces the schema's types, as in `{ score: 'BF16' }`. */
  types?: Readonly<Record<string, string>>;
  /** Adds a `has_defaults` column: whether the server put in a default. Only `proto` logs record that. */
  hasDefaults?: boolean;
  /** Keeps FP16 as Float16, where it would widen to Float32. */
  keepFloat16?: boolean;
  /** Gives FP8 as its raw byte, where it would widen to Float32. */
  rawFp8?: boolean;
  /** Reads every vector as packed elements, or as JSON text. Default: `auto`, cell by cell. */
  vectorEncoding?: 'auto' | 'packed' | 'json';
  /** Strips or keeps the size at the start of every BYTES cell. Default: `auto`, cell by cell. */
  bytesPrefix?: 'auto' | 'strip' | 'keep';
}

interface IdentityOptions {
  /** Replaces each log's own model. */
  modelProxyId?: string;
  /** Replaces each log's own schema version; from 0 to 15. */
  version?: number;
}

/** For one log. */
export interface DecodeMplogOptions extends MplogDecoderOptions, IdentityOptions, RegistryOptions, StorageOptions {
  /** One schema, a file that holds one, or a folder of `{model}/{version}.json`. Default: ask the registry. */
  schema?: FeatureSchema | string | URL;
}

/** Where the logs are in an input. */
export interface InspectMplogOptions extends LogOptions, IdentityOptions, RunOptions, TextOptions {
  /** The input is a log written as hex. That is usually detected. */
  hex?: boolean;
  /** The input is a log written as base64. That is usually detected. */
  base64?: boolean;
  /** Skips folders dated before this day or hour: `2025-08-15` or `2025-08-15T09`. */
  from?: string;
  /** Skips folders dated after this day or hour. */
  to?: string;
  /** Default: `features`. */
  featuresColumn?: string;
  /** Default: `metadata`. */
  metadataColumn?: string;
  /** Default: `mp_config_id`. */
  modelColumn?: string;
  /** Default: `entities`. */
  entitiesColumn?: string;
}

/** For any number of logs. */
export interface DecodeMplogTableOptions extends DecodeMplogOptions, InspectMplogOptions, ReadOptions {
  /** Further columns of a log table, or fields of the envelope such as `user_id`, to repeat for each entity. */
  keep?: readonly string[];
}

/** For any number of logs, to a file or a folder. */
export interface DecodeMplogToFileOptions extends DecodeMplogTableOptions, WriteOptions {
  /** A file, whose extension picks the format; or with no extension, a folder. */
  output: string | URL;
  /** Makes the output a folder with a file `{model}/{version}` for each schema. */
  splitByModel?: boolean;
}

export function checkVersion(version: number): void {
  if (!Number.isInteger(version) || version < 0 || version > 15) {
    throw new RangeError(`A schema version is a whole number from 0 to 15, and this is ${version}.`);
  }
}

/** Checks the options, and spells them as Rust does. */
export function nativeOptions(options: InspectMplogOptions): RunOptions & Record<string, unknown> {
  const { format, version } = options;
  if (version !== undefined) checkVersion(version);
  return { ...options, format: format === 'auto' ? undefined : format, textEncoding: textEncodingOf(options) };
}
