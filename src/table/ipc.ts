// Arrow IPC messages, opened a column at a time.
//
// flechette's own reader builds every column of every batch at once, which for a small log of 200 features costs many
// times more than decoding it. So it parses only the schema here, once, and its batch classes read the values.

import { batchType, tableFromIPC, Type } from '@uwdata/flechette';
import type { Batch, DataType, Field as ArrowField } from '@uwdata/flechette';

import { FeatureloopError } from '../errors.js';
import type { Field } from './types.js';

export const END_OF_STREAM = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0);

const EXACT_VALUES = { useBigInt: true, useBigIntTimestamp: true, useDecimalInt: true, useDate: true, useMap: true };
/** A message starts with a marker and the length of its header. */
const PREFIX_BYTES = 8;
/** Nodes and buffers are both described by two 64-bit integers. */
const ENTRY_BYTES = 16;

/** Where an array's entries start, in a batch's lists of nodes and of buffers. */
interface Position {
  node: number;
  buffer: number;
}

export interface ColumnLayout extends Position {
  field: Field;
  type: DataType;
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
      this.columns.set(name, { field, type, ...next });
      skip(type, next);
      return field;
    });
    this.fields = Object.freeze(fields);
  }
}

/** A record batch message. Its header is a flatbuffer: tables whose fields are found through a list of offsets. */
export class IpcBatch {
  readonly rows: number;
  readonly #view: DataView;
  readonly #nodes: number;
  readonly #buffers: number;
  readonly #body: number;

  constructor(readonly message: Uint8Array) {
    this.#view = new DataView(message.buffer, message.byteOffset, message.byteLength);
    this.#body = PREFIX_BYTES + this.#view.getUint32(4, true);
    const header = this.#follow(this.#field(this.#follow(PREFIX_BYTES), 2));
    const length = this.#field(header, 0);
    this.rows = length === header ? 0 : this.#int64(length);
    this.#nodes = this.#follow(this.#field(header, 1)) + 4;
    this.#buffers = this.#follow(this.#field(header, 2)) + 4;
  }

  column({ type, node, buffer }: ColumnLayout): Batch<unknown> {
    return this.#array(type, { node, buffer });
  }

  #array(type: DataType, next: Position): Batch<unknown> {
    const node = this.#nodes + ENTRY_BYTES * next.node++;
    const length = this.#int64(node);
    const parts: Record<string, unknown> = {
      type,
      length,
      nullCount: type.typeId === Type.Null ? length : this.#int64(node + 8),
    };
    for (const name of bufferNames(type)) {
      const entry = this.#buffers + ENTRY_BYTES * next.buffer++;
      const ArrayType = (type as unknown as Record<string, Uint8ArrayConstructor>)[name] ?? Uint8Array;
      const offset = this.message.byteOffset + this.#body + this.#int64(entry);
      parts[name] = new ArrayType(this.message.buffer, offset, this.#int64(entry + 8) / ArrayType.BYTES_PER_ELEMENT);
    }
    parts.children = childrenOf(type).map((child) => this.#array(child.type, next));
    const BatchType = batchType(type, EXACT_VALUES) as new (parts: unknown) => Batch<unknown>;
    return new BatchType(parts);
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

function skip(type: DataType, next: Position): void {
  next.node++;
  next.buffer += bufferNames(type).length;
  for (const child of childrenOf(type)) skip(child.type, next);
}

function childrenOf(type: DataType): ArrowField[] {
  return 'children' in type ? type.children : [];
}

/** Rust hands over plain types only: no dictionaries, views or large offsets. */
function bufferNames(type: DataType): readonly string[] {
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

function typeName(type: DataType): string {
  const unit = 'unit' in type && ['s', 'ms', 'us', 'ns'][type.unit];
  switch (type.typeId) {
    case Type.Null:
      return 'null';
    case Type.Bool:
      return 'bool';
    case Type.Int:
      return `${type.signed ? '' : 'u'}int${type.bitWidth}`;
    case Type.Float:
      return `float${16 << type.precision}`;
    case Type.Decimal:
      return `decimal(${type.precision}, ${type.scale})`;
    case Type.Utf8:
      return 'utf8';
    case Type.Binary:
    case Type.FixedSizeBinary:
      return 'binary';
    case Type.Date:
      return 'date';
    case Type.Time:
      return `time[${unit}]`;
    case Type.Timestamp:
      return `timestamp[${type.timezone ? `${unit}, ${type.timezone}` : unit}]`;
    case Type.Duration:
      return `duration[${unit}]`;
    case Type.Interval:
      return 'interval';
    case Type.List:
      return `list<${typeName(type.children[0].type)}>`;
    case Type.Map:
      return `map<${childrenOf(type.children[0].type)
        .map((part) => typeName(part.type))
        .join(', ')}>`;
    case Type.Struct:
      return `struct<${type.children.map((child) => `${child.name}: ${typeName(child.type)}`).join(', ')}>`;
    default:
      throw new FeatureloopError({
        code: 'INVALID_INPUT',
        reason: 'a Table cannot hold a column of an Arrow union type',
      });
  }
}
