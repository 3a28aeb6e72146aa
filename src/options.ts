// The options that all jobs share. `docs/files.md` explains them.

import { totalmem } from 'node:os';

import { invalidOption } from './errors.js';

/** How far a pass over the input has come. A job may make more than one pass. */
export interface Progress {
  bytesRead: number;
  totalBytes: number;
  /** The rows written so far. */
  rows: number;
}

export interface Limits {
  /** The most bytes in one log, frame or record, after decompression. Default: 256 MiB. */
  maxRecordSize?: number;
  /** The most levels of nesting in a value. Default: 100; at most 500. */
  maxDepth?: number;
  /** The most features in a schema, or columns in a table. Default: 100,000. */
  maxFeatures?: number;
}

/** For paths that start with `s3://`, `s3a://`, `gs://` or `abfss://`. */
export interface StorageOptions {
  /** Such as `{ endpoint, region, access_key_id, secret_access_key }`. They win over the cloud's variables. */
  storageOptions?: Record<string, string | number | boolean>;
}

export interface RunOptions extends StorageOptions {
  /** Stops the work, which then fails with the code `CANCELLED` and leaves no output. */
  signal?: AbortSignal;
  /** Called about ten times a second, and once at the end. */
  onProgress?: (progress: Progress) => void;
  /** Default: one for each core. The result is the same for any count. */
  threads?: number;
}

/** Settles what a CSV or JSON file leaves open. */
export interface TextOptions {
  /** For a file that is not UTF-8, UTF-16 or Windows-1252; a label such as `windows-1251`. */
  encoding?: string;
  /** One character, or `tab`. */
  delimiter?: string;
  /** The decimal mark, where `1,234` could be read either way. */
  decimal?: 'point' | 'comma';
  /** Day first or month first, where `03/04/2025` could be read either way. */
  dateOrder?: 'dmy' | 'mdy';
  /** The zone of times that have no offset, such as `Asia/Kolkata`. Default: UTC. */
  timezone?: string;
}

/** For whatever reads tables. */
export interface ReadOptions extends RunOptions, TextOptions, Limits {
  /** With `quarantine`, a bad record goes whole to a file, with its place and reason, and the work goes on. */
  onError?: 'fail' | 'quarantine';
  /** That file. Default: beside the output, or in the working folder when there is none. */
  quarantine?: string;
  /** Hears of renamed columns, quarantined records and the like. Default: `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

/** For whatever writes tables. */
export interface WriteOptions extends RunOptions {
  /** Default: what the output's extension says; for a folder, `csv`. */
  outputFormat?: 'parquet' | 'arrow' | 'csv' | 'tsv' | 'jsonl' | 'text';
  /** Writes text that a spreadsheet would run as a formula unchanged, with no leading apostrophe. */
  csvRaw?: boolean;
  /** Hears of cells that were changed. Default: `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

/** For whatever sorts or joins. The result does not depend on these. */
export interface SpillOptions {
  /** In bytes; rows beyond it go to disk. Default: half the memory of the machine or the container. */
  memoryLimit?: number;
  /** Where they go. Default: the system's temporary folder. */
  spillDir?: string;
  /** Divides the work into at least about this many parts. Default: as the size of the input requires. */
  shufflePartitions?: number;
}

/** Only commands have these; on Spark itself, the Python package is the API. */
export interface SparkOptions {
  sparkMaster?: string;
  sparkConf?: Record<string, string>;
}

export function withMemoryLimit<Options extends object>(options: Options & SpillOptions): Options & SpillOptions {
  // This machine says nothing about an executor.
  if ((options as SparkOptions).sparkMaster !== undefined) return options;
  const available = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return { ...options, memoryLimit: Math.floor(options.memoryLimit ?? available / 2) };
}

export function textEncodingOf({ hex, base64 }: { hex?: boolean; base64?: boolean }): 'hex' | 'base64' | undefined {
  if (hex && base64) throw invalidOption('--hex and --base64 cannot both hold');
  return hex ? 'hex' : base64 ? 'base64' : undefined;
}
