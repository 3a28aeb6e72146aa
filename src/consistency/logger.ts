import { FeatureloopError, invalidOption, messageOf, quoted } from '../errors.js';
import { pathOf } from '../input.js';
import type { StorageOptions } from '../options.js';
import { warn } from '../job.js';
import { AvroBytes } from './avro/bytes.js';
import { recordOf } from './avro/schema.js';
import type { LoggedFields } from './avro/schema.js';
import { compileRecord } from './avro/writer.js';
import type { DatumWriter } from './avro/writer.js';
import { DAY_MS, LOG_COLUMNS, LogFiles } from './log-files.js';
import type { LoggedRequest } from './log-files.js';
import { isSampled } from './sampling.js';

/** About what a waiting request takes beside its datums. */
const REQUEST_BYTES = 256;
const END_OF_9999 = Date.UTC(10_000, 0);

export interface QueryLoggerOptions extends StorageOptions {
  /** The folder of the logs. Any number of loggers and processes may share it. */
  out: string | URL;
  /** The name of the join, or of the group. */
  name: string;
  /** Default: `join`. */
  type?: 'join' | 'groupBy';
  keys: LoggedFields;
  values: LoggedFields;
  /** The share of keys whose requests are logged, from 0 to 100. Default: 100. */
  samplePercent?: number;
  /** Who asked. Default: `online`. */
  querySource?: string;
  /** In bytes; requests that would pass it are dropped and counted. Default: 64 MiB. */
  maxBufferSize?: number;
  /** The most milliseconds that a request waits to be written; a half-full buffer does not wait. Default: 60,000. */
  flushInterval?: number;
  /** Hears of each request that does not fit its schema, and of each failed write. Default: one process warning. */
  onError?: (error: Error) => void;
}

export interface RequestDetails {
  /** When the features were fetched, in milliseconds since 1970. Default: now. */
  time?: number | Date;
  querySource?: string;
  /** Columns that are carried along as text and never compared, such as `session_id`. */
  payload?: Record<string, string | number | bigint | boolean | null | undefined>;
}

/** Each request is in exactly one of these counts. */
export interface QueryLoggerStats {
  /** Their keys are not in the sample. */
  skipped: number;
  buffered: number;
  written: number;
  /** The buffer was full, or the logger closed. */
  dropped: number;
  /** They did not fit their schema. */
  invalid: number;
}

/**
 * Logs the features that a service fetches, for `checkConsistency`. `log` never waits and never throws.
 *
 * @example
 * const logger = new QueryLogger({
 *   out: 'query_logs',
 *   name: 'checkout',
 *   keys: { user_id: 'long' },
 *   values: { amount_sum_1h: 'double' },
 *   samplePercent: 1,
 * });
 * logger.log({ user_id: 7 }, features);
 */
export class QueryLogger {
  readonly #settings: Required<
    Pick<QueryLoggerOptions, 'samplePercent' | 'querySource' | 'maxBufferSize' | 'flushInterval'>
  >;
  readonly #writeKeys: DatumWriter;
  readonly #writeValues: DatumWriter;
  readonly #files: LogFiles;
  readonly #onError: (error: Error) => void;
  readonly #scratch = new AvroBytes();
  readonly #stats: QueryLoggerStats = { skipped: 0, buffered: 0, written: 0, dropped: 0, invalid: 0 };
  readonly #waiting = new Map<number, LoggedRequest[]>();
  /** Of the requests that wait, and of those being written. */
  #bytes = 0;
  #lastFlush: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  /** From an early flush until one succeeds, so that a failing disk is tried only at the interval. */
  #isHurried = false;
  #isClosed = false;

  constructor(options: QueryLoggerOptions) {
    const { out, name, type = 'join', samplePercent = 100, querySource = 'online' } = options;
    const { maxBufferSize = 64 * 2 ** 20, flushInterval = 60_000 } = options;
    if (!out || !name) throw invalidOption(`${out ? 'name' : 'out'} is missing`);
    if (type !== 'join' && type !== 'groupBy') throw invalidOption('type must be join or groupBy');
    if (!(samplePercent >= 0 && samplePercent <= 100)) throw invalidOption('samplePercent must be from 0 to 100');
    if (!(maxBufferSize > 0)) throw invalidOption('maxBufferSize must be above 0');
    if (!(flushInterval > 0 && flushInterval < 2 ** 31))
      throw invalidOption('flushInterval must be from 1 to 2^31 - 1');
    const [keys, values] = [recordOf(options.keys, 'keys'), recordOf(options.values, 'values')];
    this.#settings = { samplePercent, querySource, maxBufferSize, flushInterval };
    this.#writeKeys = compileRecord(keys);
    this.#writeValues = compileRecord(values);
    this.#files = new LogFiles(
      pathOf(out),
      name,
      type,
      { key_schema: keys, value_schema: values },
      { storageOptions: options.storageOptions },
    );
    this.#onError = options.onError ?? warnOnce();
  }

  get stats(): QueryLoggerStats {
    return { ...this.#stats };
  }

  /** Gives whether the request was kept. Fields that the schemas do not name are not logged. */
  log(keys: object, values: object, details?: RequestDetails): boolean {
    try {
      const sampled = this.#encode(this.#writeKeys, keys);
      if (!isSampled(sampled, this.#settings.samplePercent)) return this.#count('skipped');
      if (this.#isClosed) return this.#count('dropped');
      return this.#keep({
        key: Buffer.from(sampled),
        value: Buffer.from(this.#encode(this.#writeValues, values)),
        time: millisecondsOf(details?.time ?? Date.now()),
        querySource: String(details?.querySource ?? this.#settings.querySource),
        payload: details?.payload && textOf(details.payload),
      });
    } catch (error) {
      this.#report(error);
      return this.#count('invalid');
    }
  }

  /** Writes the requests that wait. After a failure they wait on, for the next try. */
  flush(): Promise<void> {
    this.#unschedule();
    const flush = this.#lastFlush.then(() => this.#writeWaiting());
    this.#lastFlush = flush.catch(() => {});
    return flush;
  }

  /** Writes what waits, and drops what comes later. A process that ends by itself also writes what waits. */
  close(): Promise<void> {
    this.#isClosed = true;
    return this.flush();
  }

  #encode(write: DatumWriter, record: object): Buffer {
    this.#scratch.clear();
    write(record, this.#scratch);
    return this.#scratch.written;
  }

  #count(outcome: 'skipped' | 'dropped' | 'invalid'): false {
    this.#stats[outcome]++;
    return false;
  }

  #keep(request: LoggedRequest): boolean {
    const [size, day] = [sizeOf(request), Math.floor(request.time / DAY_MS)];
    if (this.#bytes + size > this.#settings.maxBufferSize) return this.#count('dropped');
    if (!this.#waiting.get(day)?.push(request)) this.#waiting.set(day, [request]);
    this.#bytes += size;
    this.#stats.buffered++;
    if (!this.#isHurried && this.#bytes > this.#settings.maxBufferSize / 2) {
      this.#isHurried = true;
      setImmediate(this.#flushUnasked);
    } else if (!this.#timer) {
      this.#schedule();
    }
    return true;
  }

  async #writeWaiting(): Promise<void> {
    for (const day of Array.from(this.#waiting.keys())) {
      const requests = this.#waiting.get(day) ?? [];
      this.#waiting.delete(day);
      try {
        await this.#files.write(day, requests);
      } catch (error) {
        this.#waiting.set(day, requests.concat(this.#waiting.get(day) ?? []));
        // Trying again before the exit would keep the process alive for as long as writes fail.
        if (!this.#isClosed) this.#timer ??= this.#startTimer();
        throw error;
      }
      this.#bytes -= requests.reduce((bytes, request) => bytes + sizeOf(request), 0);
      this.#stats.buffered -= requests.length;
      this.#stats.written += requests.length;
    }
    this.#isHurried = false;
  }

  readonly #flushUnasked = (): void => void this.flush().catch((error) => this.#report(error));

  #startTimer(): NodeJS.Timeout {
    return setTimeout(this.#flushUnasked, this.#settings.flushInterval).unref();
  }

  #schedule(): void {
    this.#timer = this.#startTimer();
    beforeExit.add(this.#flushUnasked);
  }

  #unschedule(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    beforeExit.delete(this.#flushUnasked);
  }

  #report(error: unknown): void {
    try {
      this.#onError(error instanceof Error ? error : new Error(messageOf(error)));
    } catch {
      // A handler that throws must not reach the request, nor end the process.
    }
  }
}

/** One listener serves all loggers, since Node warns of more than ten. */
const beforeExit = {
  flushes: new Set<() => void>(),
  run: (): void => [...beforeExit.flushes].forEach((flush) => flush()),
  add(flush: () => void): void {
    if (this.flushes.size === 0) process.on('beforeExit', this.run);
    this.flushes.add(flush);
  },
  delete(flush: () => void): void {
    if (this.flushes.delete(flush) && this.flushes.size === 0) process.off('beforeExit', this.run);
  },
};

function warnOnce(): (error: Error) => void {
  let hasWarned = false;
  return (error) => {
    if (!hasWarned) warn(`The query logger failed: ${error.message} Pass onError to hear of later failures.`, {});
    hasWarned = true;
  };
}

function sizeOf({ key, value, payload }: LoggedRequest): number {
  let size = REQUEST_BYTES + key.length + value.length;
  for (const name in payload) size += payload[name]?.length ?? 0;
  return size;
}

function millisecondsOf(time: number | Date): number {
  const milliseconds = Math.floor(Number(time));
  if (milliseconds >= 0 && milliseconds < END_OF_9999) return milliseconds;
  throw new FeatureloopError({ code: 'INVALID_INPUT', reason: `the time ${time} is not in milliseconds since 1970` });
}

/** A copy, since the caller may change its object before the flush. */
function textOf(payload: NonNullable<RequestDetails['payload']>): Record<string, string> {
  const text: Record<string, string> = {};
  for (const [name, value] of Object.entries(payload)) {
    if (value === null || value === undefined) continue;
    const problem = LOG_COLUMNS.has(name)
      ? "is a column of the logs' own"
      : typeof value === 'object' && 'is an object';
    if (problem)
      throw new FeatureloopError({ code: 'INVALID_INPUT', reason: `the payload ${quoted(name)} ${problem}` });
    text[name] = String(value);
  }
  return text;
}
