// Arrow IPC messages, opened a column at a time.
//
// flechette's own reader builds every column of every batch at once, which for a small log of 200 features costs many
// times more than decoding it. So it parses only the schema here, once, and its batch classes read the values.

import { constants, isAscii } from 'node:buffer';

import { batchType, tableFromIPC, Type } from '@uwdata/flechette';
import type { Batch, DataType } from '@uwdata/flechette';

import { childrenOf, typeName } from './type-name.js';
import type { Field } from './types.js';

export const END_OF_STREAM = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0);

const EXACT_VALUES = { useBigInt: true, useBigIntTimestamp: true, useDecimalInt: true, useDate: true, useMap: true };
/** A message starts with a marker and the length of its header. */
const PREFIX_BYTES = 8;
/** Nodes and buffers are both described by two 64-bit integers. */
const ENTRY_BYTES = 16;

const NO_BYTES = new Uint8Array();

type BufferName = 'validity' | 'offsets' | 'values';

/** Where an array's entries start, in a batch's lists of nodes and of buffers. */
interface Position {
  node: number;
  buffer: number;
}

export interface ColumnLayout extends Position {
  field: Field;
  type: DataType;
  /** For a column whose buffer is its values, their typed array. The declared type stands for any of them. */
  NumberArray: Float64ArrayConstructor | undefined;
}

/** A parsed schema message, which all tables of one decoder or one stream share. */
export class IpcSchema {
  readonly fields: readonly Field[];
  readonly columns = new Map<string, ColumnLayout>();

  constructor(readonly message: Uint8Array) {
    const next = { node: 0, buffer: 0 };
    const fields = tableFromIPC(message).schema.fields.map(({ name, type, metadata }) => {
      const field = Object.freeze({
        name,
        type: typeName(type),
        metadata: Object.freeze(Object.fromEntries(metadata ?? [])),
      });
      this.columns.set(name, { field, type, NumberArray: numberArrayOf(type), ...next });
      skip(type, next);
      return field;
    });
    this.fields = Object.freeze(fields);
  }
}

/** A record batch message. Its header is a flatbuffer: tables whose fields are found through a list of offsets. */
export class IpcBatch {
  readonly rows: number;
  readonly #memory: ArrayBufferLike;
  readonly #view: DataView;
  readonly #nodes: number;
  readonly #buffers: number;
  readonly #body: number;

  constructor(readonly message: Uint8Array) {
    this.#memory = message.buffer;
    this.#view = new DataView(this.#memory, message.byteOffset, message.byteLength);
    this.#body = message.byteOffset + PREFIX_BYTES + this.#view.getUint32(4, true);
    const header = this.#follow(this.#field(this.#follow(PREFIX_BYTES), 2));
    const length = this.#field(header, 0);
    this.rows = length === header ? 0 : this.#int64(length);
    this.#nodes = this.#follow(this.#field(header, 1)) + 4;
    this.#buffers = this.#follow(this.#field(header, 2)) + 4;
  }

  column({ type, node, buffer }: ColumnLayout): Batch<unknown> {
    return this.#array(type, { node, buffer });
  }

  /** A view of a numeric column's values. */
  numbers({ buffer }: ColumnLayout, NumberArray: Float64ArrayConstructor): Float64Array {
    return new NumberArray(this.#memory, this.#start(buffer + 1), this.rows);
  }

  /** A column's values as an array. */
  values(layout: ColumnLayout): unknown[] {
    const batch = this.column(layout);
    const readAt = (layout.type.typeId === Type.Utf8 && asciiReader(batch)) || ((index: number) => batch.at(index));
    const values: unknown[] = [];
    for (let index = 0; index < this.rows; index++) values.push(readAt(index));
    return values;
  }

  #array(type: DataType, next: Position): Batch<unknown> {
    const node = this.#nodes + ENTRY_BYTES * next.node++;
    const length = this.#int64(node);
    const nullCount = type.typeId === Type.Null ? length : this.#int64(node + 8);
    const names = bufferNames(type);
    const take = (name: BufferName, ArrayType: unknown = Uint8Array): unknown =>
      names.includes(name) ? this.#buffer(next.buffer++, ArrayType as Uint8ArrayConstructor) : undefined;
    const validity = take('validity');
    const offsets = take('offsets', Int32Array);
    const values = take('values', 'values' in type ? type.values : undefined);
    const children = childrenOf(type).map((child) => this.#array(child.type, next));
    const BatchType = batchType(type, EXACT_VALUES) as new (parts: unknown) => Batch<unknown>;
    return new BatchType({ type, length, nullCount, validity, offsets, values, children });
  }

  #buffer(index: number, ArrayType: Uint8ArrayConstructor): Uint8Array {
    const bytes = this.#int64(this.#buffers + ENTRY_BYTES * index + 8);
    return bytes === 0 && ArrayType === Uint8Array
      ? NO_BYTES
      : new ArrayType(this.#memory, this.#start(index), bytes / ArrayType.BYTES_PER_ELEMENT);
  }

  #start(buffer: number): number {
    return this.#body + this.#int64(this.#buffers + ENTRY_BYTES * buffer);
  }

  #follow(position: number): number {
    return position + this.#view.getUint32(position, true);
  }

  /** The position of a table's field; the table's own when the field is absent. */
  #field(table: number, index: number): number {
    const offsets = table - this.#view.getInt32(table, true);
    const entry = 4 + 2 * index;
    return table + (entry < this.#view.getUint16(offsets, true) ? this.#view.getUint16(offsets + entry, true) : 0);
  }

  #int64(position: number): number {
    return this.#view.getUint32(position, true) + 2 ** 32 * this.#view.getUint32(position + 4, true);
  }
}

/** One call into the decoder for a whole column is many times quicker than one for each string. */
function asciiReader(batch: Batch<unknown>): ((index: number) => string | null) | undefined {
  const [bytes, offsets] = [batch.values as Uint8Array, batch.offsets as Int32Array];
  if (bytes.length > constants.MAX_STRING_LENGTH || !isAscii(bytes)) return undefined;
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
  return (index) =>
    batch.nullCount === 0 || batch.isValid(index) ? text.slice(offsets[index], offsets[index + 1]) : null;
}

function numberArrayOf(type: DataType): Float64ArrayConstructor | undefined {
  const isPlain =
    type.typeId === Type.Int ||
    type.typeId === Type.Timestamp ||
    type.typeId === Type.Duration ||
    (type.typeId === Type.Float && type.precision > 0);
  return isPlain ? (type.values as Float64ArrayConstructor) : undefined;
}

function skip(type: DataType, next: Position): void {
  next.node++;
  next.buffer += bufferNames(type).length;
  for (const child of childrenOf(type)) skip(child.type, next);
}

/** Rust hands over plain types only: no dictionaries, views or large offsets. */
function bufferNames(type: DataType): readonly BufferName[] {
  switch (type.typeId) {
    case Type.Null:
      return [];
    case Type.Struct:
      return ['validity'];
    case Type.List:
    case Type.Map:
      return ['validity', 'offsets'];
    case Type.Utf8:
    case Type.Binary:
      return ['validity', 'offsets', 'values'];
    default:
      return ['validity', 'values'];
  }
}
