// The files of a logger: Parquet by day and name, and its schema by hash.

import { hash, randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';

import { runJob } from '../job.js';
import { native } from '../native.js';
import type { JobInput } from '../native.js';
import type { StorageOptions } from '../options.js';
import { childOf, writeSmallFile } from '../storage.js';
import { rowsToIPC } from '../table/from-rows.js';
import type { QueryLogSchema } from './schemas.js';

export const DAY_MS = 86_400_000;
/** Rows become Arrow on the event loop, so few at a time. */
const ROWS_PER_TURN = 256;

/** A payload cannot have these names. */
export const LOG_COLUMNS = new Set([
  'key_bytes',
  'value_bytes',
  'ts_millis',
  'query_source',
  'schema_hash',
  'type',
  'ds',
  'join_name',
]);

export interface LoggedRequest {
  key: Uint8Array;
  value: Uint8Array;
  time: number;
  querySource: string;
  payload: Record<string, string> | undefined;
}

export class LogFiles {
  readonly #folder: string;
  readonly #name: string;
  readonly #type: string;
  readonly #schema: string;
  readonly #hash: string;
  readonly #access: StorageOptions;
  #hasSchemaFile = false;

  constructor(folder: string, name: string, type: string, schema: QueryLogSchema, access: StorageOptions) {
    this.#access = access;
    [this.#folder, this.#name, this.#type] = [folder, native().safeFileName(name), type];
    this.#schema = `${JSON.stringify({ queryLogVersion: 1, ...schema })}\n`;
    this.#hash = hash('sha256', this.#schema).slice(0, 16);
  }

  /** Writes one file, whole or not at all. `day` counts from 1970, in UTC. */
  async write(day: number, requests: readonly LoggedRequest[]): Promise<void> {
    if (!this.#hasSchemaFile)
      await writeSmallFile(childOf(this.#folder, '_schemas', `${this.#hash}.json`), this.#schema, this.#access);
    this.#hasSchemaFile = true;
    const ds = new Date(day * DAY_MS).toISOString().slice(0, 10);
    const output = childOf(
      this.#folder,
      `ds=${ds}`,
      `join_name=${this.#name}`,
      `part-${Date.now()}-${randomUUID()}.parquet`,
    );
    const inputs: JobInput[] = [];
    for (let start = 0; start < requests.length; start += ROWS_PER_TURN) {
      const rows = requests.slice(start, start + ROWS_PER_TURN).map((request) => this.#rowOf(request));
      inputs.push({ name: 'the logged requests', pieces: [rowsToIPC(rows)] });
      await nextTurn();
    }
    await runJob({ name: 'convert', inputs, options: { ...this.#access, output, threads: 1 } });
  }

  #rowOf({ key, value, time, querySource, payload }: LoggedRequest): Record<string, unknown> {
    return {
      key_bytes: key,
      value_bytes: value,
      ts_millis: BigInt(time),
      query_source: querySource,
      schema_hash: this.#hash,
      type: this.#type,
      ...payload,
    };
  }
}
