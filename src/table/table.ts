import { invalidOption, quoted } from '../errors.js';
import { inputGroups, IPC_MESSAGES, isOpenEnded, pathOf, withInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { reportWarnings, runJob, streamJob } from '../job.js';
import type { JobRequest, OutputSummary } from '../job.js';
import { native } from '../native.js';
import type { JobInput } from '../native.js';
import type { ReadOptions, WriteOptions } from '../options.js';
import { LazyColumn } from './column.js';
import { END_OF_STREAM, IpcBatch, IpcSchema } from './ipc.js';
import type { Column, Field, Row } from './types.js';

/**
 * Rows held as Arrow columns. A column is opened only when it is asked for.
 *
 * @example
 * const table = await decodeMplog(log);
 * const scores = table.column<number>('score').values; // a Float32Array
 * await table.write('served.parquet');
 */
export class Table implements Iterable<Row> {
  readonly numRows: number;
  readonly #schema: IpcSchema;
  readonly #batches: readonly IpcBatch[];

  /** @internal */
  constructor(schema: IpcSchema, batches: readonly IpcBatch[]) {
    this.#schema = schema;
    this.#batches = batches;
    this.numRows = batches.reduce((rows, batch) => rows + batch.rows, 0);
  }

  /**
   * Reads any table into memory: Parquet, Arrow, CSV or JSON, from files or bytes, or row objects.
   *
   * @example
   * const table = await Table.from('served.parquet');
   */
  static from(input: TableInput, options: ReadOptions = {}): Promise<Table> {
    return withInputs(input, options.signal, (inputs) =>
      collectTable({ name: 'convert', inputs, options: { ...options } }),
    );
  }

  /** The columns' names and types, in order. */
  get schema(): readonly Field[] {
    return this.#schema.fields;
  }

  /** One column. `T` is the type of its values, which is not checked. */
  column<T = unknown>(name: string): Column<T> {
    const layout = this.#schema.columns.get(name);
    if (!layout)
      throw invalidOption(
        `the table has no column ${quoted(name)}`,
        native().suggest(name, [...this.#schema.columns.keys()]),
      );
    return new LazyColumn<T>(layout, this.#batches, this);
  }

  /** Every row as an object. To go through a large table, iterate over it or use its columns. */
  rows<T = Row>(): T[] {
    return [...this] as T[];
  }

  *[Symbol.iterator](): Iterator<Row> {
    const layouts = [...this.#schema.columns.values()];
    // Copies of one object share their shape, and can have a column named `__proto__`.
    const blank: Row = Object.fromEntries(layouts.map(({ field }) => [field.name, null]));
    for (const batch of this.#batches) {
      const columns = layouts.map((layout) => ({ name: layout.field.name, values: batch.column(layout) }));
      for (let index = 0; index < batch.rows; index++) {
        const row = { ...blank };
        for (const { name, values } of columns) row[name] = values.at(index);
        yield row;
      }
    }
  }

  /** A copy of the table as an Arrow IPC stream, for `tableFromIPC` of apache-arrow or any other reader. */
  toIPC(): Uint8Array {
    const messages = this[IPC_MESSAGES]();
    const bytes = new Uint8Array(messages.reduce((length, message) => length + message.length, 0));
    let offset = 0;
    for (const message of messages) {
      bytes.set(message, offset);
      offset += message.length;
    }
    return bytes;
  }

  /** @internal */
  [IPC_MESSAGES](): Uint8Array[] {
    return [this.#schema.message, ...this.#batches.map((batch) => batch.message), END_OF_STREAM];
  }

  /** Writes the table in the format that the extension names. The file appears whole or not at all. */
  async write(path: string | URL, options: WriteOptions = {}): Promise<void> {
    const inputs = [{ name: 'the table', pieces: this[IPC_MESSAGES]() }];
    reportWarnings(await runJob({ name: 'convert', inputs, options: { ...options, output: pathOf(path) } }), options);
  }
}

/** Runs a job, and gives all its rows as one table. */
export async function collectTable(request: JobRequest): Promise<Table> {
  const messages: Uint8Array[] = [];
  for await (const message of ipcMessages(request)) messages.push(message);
  return tableOf(messages);
}

/** From the messages of a stream that Rust wrote. */
export function tableOf(messages: Uint8Array[]): Table {
  const [schema, ...batches] = messages.filter(isNotTheEnd) as [Uint8Array, ...Uint8Array[]];
  return new Table(
    new IpcSchema(schema),
    batches.map((message) => new IpcBatch(message)),
  );
}

/** Runs a job over `input`, or one for each item of an async iterable, and gives tables as the caller pulls them. */
export async function* streamInput(
  input: TableInput,
  options: ReadOptions,
  request: (inputs: JobInput[]) => JobRequest,
): AsyncGenerator<Table, void> {
  let count = 0;
  for await (const inputs of inputGroups(input, options.signal)) {
    const job = request(inputs);
    const quarantine = isOpenEnded(input)
      ? options.quarantine?.replace(/(\.jsonl)?$/, `.${++count}$1`)
      : options.quarantine;
    yield* streamTables({ ...job, options: { ...job.options, quarantine } });
  }
}

/** Runs a job, and gives each of its batches as a table. */
export async function* streamTables(request: JobRequest): AsyncGenerator<Table> {
  let schema: IpcSchema | undefined;
  for await (const message of ipcMessages(request)) {
    if (schema) yield new Table(schema, [new IpcBatch(message)]);
    else schema = new IpcSchema(message);
  }
}

/** The schema, and then each batch. */
async function* ipcMessages(request: JobRequest): AsyncGenerator<Uint8Array> {
  const options = { ...request.options, output: undefined, outputFormat: 'arrowStream' };
  const pieces = async function* (): AsyncGenerator<Uint8Array> {
    reportWarnings(yield* streamJob<OutputSummary>({ ...request, options }), options);
  };
  for await (const piece of pieces()) {
    if (isNotTheEnd(piece)) yield piece;
  }
}

function isNotTheEnd(message: Uint8Array): boolean {
  return message.length > END_OF_STREAM.length;
}
