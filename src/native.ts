// The one file that loads the addon. Its declarations mirror `crates/node`.

import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

import { errorFromDetails, FeatureloopError, messageOf } from './errors.js';
import { PACKAGE_ROOT, platformName } from './platform.js';

/** A value, or a failure as the JSON text of its details. */
export type Outcome<T> = T | { failure: string };

/** An IPC record batch message. One for a log in Kafka's wrapping comes inside an array. */
export type DecodedMessage = Uint8Array | [Uint8Array];

export interface NativeDecoder {
  schema(isWrapped: boolean): Outcome<Uint8Array>;
  decodeSync(log: Uint8Array): Outcome<DecodedMessage>;
  decode(log: Uint8Array): Promise<Outcome<DecodedMessage>>;
}

/** A table with the column `value`, as IPC messages. */
export interface NativeColumn {
  schema: Uint8Array;
  batch: Uint8Array;
  warning?: string;
}

export interface NativeProtoConverter {
  schema(): Outcome<Uint8Array>;
  decode(messages: (Uint8Array | null)[], answer: (question: string) => string): Outcome<NativeColumn>;
  encode(table: Uint8Array, column: string, answer: (question: string) => string): Outcome<NativeColumn>;
}

export interface NativeSketch {
  add(value: number): void;
  addAll(values: Float32Array): void;
  merge(bytes: Uint8Array): Outcome<void>;
  state(): { k: number; highRankAccuracy: boolean; count: number; retained: number; min?: number; max?: number };
  quantiles(ranks: number[], isInclusive: boolean): number[] | null;
  rank(value: number, isInclusive: boolean): number | null;
  rankError(rank: number): number;
  toBytes(): Uint8Array;
}

export interface FetchedRecords {
  /** IPC messages, or JSON Lines. */
  pieces: Uint8Array[];
  count: number;
  next: number;
  tombstones: number;
}

/** With neither `spooledPath` nor `pieces`, the name is a path or a glob. */
export interface JobInput {
  name: string;
  spooledPath?: string;
  /** A file's bytes, in any number of pieces. */
  pieces?: Uint8Array[];
}

export type JobName =
  | 'backfill'
  | 'compare'
  | 'consistency'
  | 'convert'
  | 'decode'
  | 'history'
  | 'inspect'
  | 'mockHistory'
  | 'proto'
  | 'push'
  | 'sendMessages'
  | 'show'
  | 'trainingBatches';

export interface NativeJob {
  /** A piece of the result, the JSON text of `{ question }` or `{ done }`, or null when nothing waits. */
  poll(): Outcome<Uint8Array | string> | null;
  answer(json: string): void;
  progress(): Outcome<string>;
  cancel(): void;
  close(): void;
}

interface Addon {
  setUp(): void;
  startJob(name: JobName, inputs: JobInput[], options: string, wake: () => void): Outcome<NativeJob>;
  createDecoder(features: string, options: string): Outcome<NativeDecoder>;
  createProtoConverter(options: string): Outcome<NativeProtoConverter>;
  readEnvelope(log: Uint8Array, options: string): Outcome<string>;
  identifyLog(log: Uint8Array, options: string): Promise<Outcome<string>>;
  encodeLog(table: Uint8Array, features: string, options: string): Promise<Outcome<Uint8Array>>;
  encodeLogSync(table: Uint8Array, features: string, options: string): Outcome<Uint8Array>;
  createSketch(options: string): Outcome<NativeSketch>;
  readSketch(bytes: Uint8Array): Outcome<NativeSketch>;
  readMetadata(json: string): Outcome<string>;
  checkJoin(json: string): Outcome<void>;
  sealBatch(batch: Uint8Array, producerId: number, epoch: number, sequence: number): Outcome<void>;
  readFetched(bytes: Uint8Array, options: string, asLines: boolean): Promise<Outcome<FetchedRecords>>;
  kindOfObject(url: string, options: string): Promise<Outcome<string>>;
  listObjects(url: string, options: string): Promise<Outcome<string[]>>;
  readObject(url: string, options: string): Promise<Outcome<Buffer | null>>;
  writeObject(url: string, options: string, bytes: Uint8Array): Promise<Outcome<void>>;
  removeObject(url: string, options: string): Promise<Outcome<void>>;
  decodeTextFile(bytes: Uint8Array): Outcome<string>;
  safeFileName(name: string): string;
  suggest(name: string, known: string[]): string;
}

let addon: Addon | undefined;

/** A build in a clone, or else this platform's package. */
export function addonPath(): string {
  const built = join(PACKAGE_ROOT, 'npm', platformName(), 'featureloop.node');
  return existsSync(built) ? built : createRequire(import.meta.url).resolve(`featureloop-${platformName()}`);
}

/** Loads the addon on first use, so that `--help` does not wait for it. */
export function native(): Addon {
  if (addon) return addon;
  try {
    addon = createRequire(import.meta.url)(addonPath()) as Addon;
  } catch (cause) {
    const reason = `cannot load featureloop's native part for ${platformName()}: ${messageOf(cause).split('\n')[0]}`;
    const hint =
      (cause as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND'
        ? `Install featureloop-${platformName()}, which npm leaves out under --omit=optional; or in a clone, run npm run build.`
        : 'Install featureloop again on this machine: its node_modules may be damaged, or come from another system.';
    throw new FeatureloopError({ code: 'INTERNAL', reason, hint, cause });
  }
  addon.setUp();
  return addon;
}

/** Gives the value, or throws the failure as its typed error. */
export function unwrap<T>(outcome: Outcome<T>): T {
  if (typeof outcome === 'object' && outcome !== null && 'failure' in outcome) {
    throw errorFromDetails(JSON.parse(outcome.failure));
  }
  return outcome;
}

/** The options that Rust reads, as JSON. Callbacks drop out by themselves; the rest here is TypeScript's business. */
export function optionsJson(options: object): string {
  return JSON.stringify({ ...options, signal: undefined, schema: undefined, headers: undefined });
}
