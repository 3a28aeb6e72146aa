import { invalidOption } from '../errors.js';
import { pathOf, piecesOf, withInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { warn, writeRows } from '../job.js';
import type { JobRequest, OutputSummary } from '../job.js';
import { native, optionsJson, unwrap } from '../native.js';
import type { JobInput, NativeColumn, NativeProtoConverter, Outcome } from '../native.js';
import type { WriteOptions } from '../options.js';
import { LazyColumn } from '../table/column.js';
import { rowsToIPC } from '../table/from-rows.js';
import { IpcBatch, IpcSchema } from '../table/ipc.js';
import { collectTable, streamInput, Table } from '../table/table.js';
import type { Column, Field, Row } from '../table/types.js';
import { protoOptions, protoRequest } from './job.js';
import type { Direction } from './job.js';
import { nameOf } from './message-type.js';
import type { MessageType } from './message-type.js';
import type { ProtobufColumnOptions, ProtobufOptions, ProtobufTableOptions } from './options.js';

/** A column of a `Table`, which crosses with no JavaScript per row, or any other series of values. */
export type Values<T> = Column<T> | Iterable<T | null | undefined>;

type FileOptions = ProtobufTableOptions & WriteOptions & { output: string | URL };

interface Question {
  direction: Direction;
  type: string;
  /** IPC messages in base64: a schema and a batch. */
  messages: [string, string];
}

interface Compiled {
  converter: NativeProtoConverter;
  schema?: IpcSchema;
}

/** Options come and go with each call, and one type rarely sees many kinds of them. */
const COMPILED_PER_TYPE = 16;

/**
 * Turns protobuf messages into columns and back, with functions of your own for some message types. Only the values of
 * those types pass through JavaScript.
 *
 * @example
 * const converter = new MessageConverter();
 * converter.registerSerializer('shop.Money', ({ text }: { text: string }) => text, 'decimal(18, 2)');
 * converter.registerDeserializer('shop.Money', (text: string) => ({ text }));
 * const orders = await converter.tableFromProtobuf('orders.parquet', OrderSchema, { expanded: true });
 */
export class MessageConverter {
  readonly #serializers = new Map<string, { map: (message: never) => unknown; arrowType: string }>();
  readonly #deserializers = new Map<string, (value: never) => unknown>();
  readonly #compiled = new WeakMap<MessageType, Map<string, Compiled>>();

  /**
   * Replaces the column of one message type, wherever it occurs. `serialize` gets what the column would have held, and
   * never a null. `arrowType` is spelt as in a `Table`'s schema; a decimal is given as text.
   */
  registerSerializer<Message = Row>(
    type: MessageType | string,
    serialize: (message: Message) => unknown,
    arrowType: string,
  ): void {
    this.#serializers.set(nameOf(type), { map: serialize, arrowType });
  }

  /** The way back from a serializer: `deserialize` turns a column's value into what it would usually have held. */
  registerDeserializer<Value>(type: MessageType | string, deserialize: (value: Value) => unknown): void {
    this.#deserializers.set(nameOf(type), deserialize);
  }

  unregisterSerializer(type: MessageType | string): void {
    this.#serializers.delete(nameOf(type));
  }

  unregisterDeserializer(type: MessageType | string): void {
    this.#deserializers.delete(nameOf(type));
  }

  /** The columns that the type's fields decode to. */
  arrowSchema(type: MessageType, options: ProtobufOptions = {}): readonly Field[] {
    return new IpcSchema(unwrap(this.#compile('decode', type, options).converter.schema())).fields;
  }

  /** See the function `fromProtobuf`. */
  fromProtobuf<T = Row>(
    messages: Values<Uint8Array>,
    type: MessageType,
    options: ProtobufColumnOptions = {},
  ): Promise<Column<T>> {
    return this.#column('decode', messages, type, options);
  }

  /** See the function `toProtobuf`. */
  toProtobuf(
    values: Values<unknown>,
    type: MessageType,
    options: ProtobufColumnOptions = {},
  ): Promise<Column<Uint8Array>> {
    return this.#column('encode', values, type, options);
  }

  /** See the function `fromProtobufSync`. */
  fromProtobufSync<T = Row>(messages: Values<Uint8Array>, type: MessageType, options: ProtobufOptions = {}): Column<T> {
    const cells = Array.from(checkSeries(messages), (message) => message ?? null);
    if (!cells.every((cell) => cell === null || cell instanceof Uint8Array))
      throw new TypeError('A message is a Uint8Array or a Buffer.');
    return this.#columnSync('decode', type, options, (converter, answer) => converter.decode(cells, answer));
  }

  /** See the function `toProtobufSync`. */
  toProtobufSync(values: Values<unknown>, type: MessageType, options: ProtobufOptions = {}): Column<Uint8Array> {
    const { pieces, column } = asTable(values);
    return this.#columnSync('encode', type, options, (converter, answer) =>
      converter.encode(Buffer.concat(pieces), column, answer),
    );
  }

  /** See the function `tableFromProtobuf`. */
  async tableFromProtobuf(input: TableInput, type: MessageType, options: ProtobufTableOptions = {}): Promise<Table> {
    const request = this.#requester('decode', type, options);
    return withInputs(input, options.signal, (inputs) => collectTable(request(inputs)));
  }

  /** See the function `tableToProtobuf`. */
  async tableToProtobuf(input: TableInput, type: MessageType, options: ProtobufTableOptions = {}): Promise<Table> {
    const request = this.#requester('encode', type, checkTableFraming(options));
    return withInputs(input, options.signal, (inputs) => collectTable(request(inputs)));
  }

  /** Like `tableFromProtobuf`, but gives the rows some thousands at a time, as they are pulled, in bounded memory. */
  streamFromProtobuf(
    input: TableInput,
    type: MessageType,
    options: ProtobufTableOptions = {},
  ): AsyncGenerator<Table, void> {
    return streamInput(input, options, this.#requester('decode', type, options));
  }

  /** Like `tableToProtobuf`, in the same way. */
  streamToProtobuf(
    input: TableInput,
    type: MessageType,
    options: ProtobufTableOptions = {},
  ): AsyncGenerator<Table, void> {
    return streamInput(input, options, this.#requester('encode', type, checkTableFraming(options)));
  }

  /** Like `tableFromProtobuf`, to the file or folder `output`. With `expanded`, this is `proto decode`. */
  writeFromProtobuf(input: TableInput, type: MessageType, options: FileOptions): Promise<OutputSummary> {
    return this.#write('decode', input, type, options);
  }

  /** Like `tableToProtobuf`, to the file or folder `output`. With `expanded`, this is `proto encode`. */
  writeToProtobuf(input: TableInput, type: MessageType, options: FileOptions): Promise<OutputSummary> {
    return this.#write('encode', input, type, options);
  }

  async #write(
    direction: Direction,
    input: TableInput,
    type: MessageType,
    options: FileOptions,
  ): Promise<OutputSummary> {
    if (!options?.output) throw new TypeError('Writing needs an `output`.');
    const request = this.#requester(direction, type, { ...options, output: pathOf(options.output) });
    return writeRows(input, options, request);
  }

  async #column<T>(
    direction: Direction,
    values: Values<unknown>,
    type: MessageType,
    options: ProtobufColumnOptions,
  ): Promise<Column<T>> {
    const { pieces, column } = asTable(values);
    const request = this.#requester(direction, type, {
      ...options,
      column,
      isLoneColumn: true,
      expanded: false,
      onError: 'fail',
    });
    return (await collectTable(request([{ name: 'the column', pieces }]))).column<T>(column);
  }

  #columnSync<T>(
    direction: Direction,
    type: MessageType,
    options: ProtobufOptions,
    call: (converter: NativeProtoConverter, answer: (question: string) => string) => Outcome<NativeColumn>,
  ): Column<T> {
    const compiled = this.#compile(direction, type, options);
    const thrown: unknown[] = [];
    const outcome = call(compiled.converter, (question) => {
      try {
        return this.#answer(JSON.parse(question));
      } catch (error) {
        // Rust fails on the empty answer, and the caller then gets its own error.
        thrown.push(error);
        return '';
      }
    });
    if (thrown.length > 0) throw thrown[0];
    const { schema, batch, warning } = unwrap(outcome);
    if (warning) warn(warning, options);
    return new Table((compiled.schema ??= new IpcSchema(schema)), [new IpcBatch(batch)]).column('value');
  }

  #compile(direction: Direction, type: MessageType, options: ProtobufOptions): Compiled {
    const mapping = { ...options, ...this.#functions() };
    const key = direction + optionsJson(mapping);
    const known = this.#compiled.get(type) ?? new Map<string, Compiled>();
    const compiled = known.get(key) ?? {
      converter: unwrap(native().createProtoConverter(optionsJson(protoOptions(direction, type, mapping)))),
    };
    if (known.size > COMPILED_PER_TYPE) known.clear();
    this.#compiled.set(type, known.set(key, compiled));
    return compiled;
  }

  #requester(
    direction: Direction,
    type: MessageType,
    options: ProtobufTableOptions & { output?: string; isLoneColumn?: boolean },
  ): (inputs: JobInput[]) => JobRequest {
    const jobOptions = protoOptions(direction, type, { ...options, ...this.#functions() });
    return (inputs) => protoRequest(inputs, jobOptions, async (question) => this.#answer(question));
  }

  #functions(): object {
    const serializers = Object.fromEntries([...this.#serializers].map(([name, { arrowType }]) => [name, arrowType]));
    return { serializers, deserializers: [...this.#deserializers.keys()] };
  }

  #answer({ direction, type, messages }: Question): string {
    const map = direction === 'decode' ? this.#serializers.get(type)?.map : this.#deserializers.get(type);
    if (!map) throw invalidOption(`the function for ${type} was unregistered while it was in use`);
    // Copied, since typed arrays over a message need it aligned.
    const [schema, batch] = messages.map((message) => new Uint8Array(Buffer.from(message, 'base64'))) as [
      Uint8Array,
      Uint8Array,
    ];
    const values = new Table(new IpcSchema(schema), [new IpcBatch(batch)]).column<never>('value');
    return Buffer.concat(asTable(Array.from(values, (value) => (value === null ? null : map(value)))).pieces).toString(
      'base64',
    );
  }
}

function checkSeries<T>(values: Values<T>): Values<T> {
  if (values instanceof Uint8Array || typeof values?.[Symbol.iterator] !== 'function') {
    throw new TypeError('This takes a column or an array; put a single message in an array.');
  }
  return values;
}

function asTable(values: Values<unknown>): { pieces: Uint8Array[]; column: string } {
  if (values instanceof LazyColumn) return { pieces: piecesOf(values.table), column: values.name };
  const rows = Array.from(checkSeries(values), (value) => ({ value }));
  return { pieces: [rowsToIPC(rows, ['value'])], column: 'value' };
}

function checkTableFraming(options: ProtobufTableOptions): ProtobufTableOptions {
  if (options.framing !== 'delimited' && options.framing !== 'single') return options;
  throw invalidOption(
    `the framing ${options.framing} makes a file, not a table`,
    "Use a MessageConverter's writeToProtobuf.",
  );
}
