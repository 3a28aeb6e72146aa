// Row objects to Arrow. flechette would infer types too, but it takes bytes for a list, and does not say which row is odd.

import * as arrow from '@uwdata/flechette';

import { FeatureloopError, invalidOption } from '../errors.js';
import type { Row } from './types.js';

const MAX_DEPTH = 100;

type Kind = 'boolean' | 'number' | 'text' | 'bytes' | 'date' | 'list' | 'map' | 'object';

/** An IPC stream with a column for each key, and for each of `names`. An absent key or `undefined` is null. */
export function rowsToIPC(rows: readonly Row[], names: string[] = []): Uint8Array {
  const shapes = new Map(names.map((name) => [name, new Shape()]));
  for (const [index, row] of rows.entries()) {
    if (typeof row !== 'object' || row === null || kindOf(row) !== 'object')
      throw invalidOption(`row ${index + 1} is not an object`);
    for (const [column, value] of Object.entries(row)) {
      const problem = shapeOf(shapes, column).observe(value, 0);
      if (problem)
        throw new FeatureloopError({ code: 'INVALID_INPUT', reason: problem, place: { row: index + 1, column } });
    }
  }
  const columns = [...shapes].map(([name, shape]): [string, arrow.Column<unknown>] => {
    const values = rows.map((row) => (Object.hasOwn(row, name) ? row[name] : null));
    return [name, arrow.columnFromArray(values, shape.type())];
  });
  return arrow.tableToIPC(arrow.tableFromColumns(columns), { format: 'stream' }) as Uint8Array;
}

function shapeOf(shapes: Map<string, Shape>, name: string): Shape {
  const shape = shapes.get(name) ?? new Shape();
  shapes.set(name, shape);
  return shape;
}

function kindOf(value: unknown): Kind | undefined {
  switch (typeof value) {
    case 'boolean':
      return 'boolean';
    case 'number':
    case 'bigint':
      return 'number';
    case 'string':
      return 'text';
    case 'object':
      if (value instanceof Uint8Array) return 'bytes';
      if (value instanceof Map) return 'map';
      if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : 'date';
      if (Array.isArray(value) || (ArrayBuffer.isView(value) && Symbol.iterator in value)) return 'list';
      return Object.prototype.toString.call(value) === '[object Object]' ? 'object' : undefined;
    default:
      return undefined;
  }
}

/** What the values of one column, list or field have been so far. */
class Shape {
  #kind: Kind | undefined;
  #hasBigInt = false;
  #hasNonInteger = false;
  #least: number | bigint = 0;
  #greatest: number | bigint = 0;
  readonly #children = new Map<string, Shape>();

  /** Gives the reason when the value cannot share a column with those before it. */
  observe(value: unknown, depth: number): string | undefined {
    if (value === null || value === undefined) return undefined;
    if (depth > MAX_DEPTH) return `the value is nested deeper than ${MAX_DEPTH} levels, or contains itself`;
    const kind = kindOf(value);
    if (!kind) return `a table cannot hold ${String(value).slice(0, 40)}`;
    if ((this.#kind ??= kind) !== kind) return `the column mixes ${this.#kind} and ${kind} values`;
    if (kind === 'number') return this.#observeNumber(value as number | bigint);
    if (kind === 'list') return this.#observeAll('item', value as Iterable<unknown>, depth);
    if (value instanceof Map)
      return this.#observeAll('key', value.keys(), depth) ?? this.#observeAll('value', value.values(), depth);
    for (const [name, member] of kind === 'object' ? Object.entries(value) : []) {
      const problem = shapeOf(this.#children, name).observe(member, depth + 1);
      if (problem) return problem;
    }
    return undefined;
  }

  #observeAll(child: string, values: Iterable<unknown>, depth: number): string | undefined {
    const shape = shapeOf(this.#children, child);
    for (const value of values) {
      const problem = shape.observe(value, depth + 1);
      if (problem) return problem;
    }
    return undefined;
  }

  #observeNumber(value: number | bigint): string | undefined {
    if (typeof value === 'bigint') this.#hasBigInt = true;
    else this.#hasNonInteger ||= !Number.isSafeInteger(value) || Object.is(value, -0);
    if (value < this.#least) this.#least = value;
    if (value > this.#greatest) this.#greatest = value;
    if (!this.#hasBigInt) return undefined;
    const fits = this.#least >= -(2n ** 63n) && this.#greatest < (this.#least < 0 ? 2n ** 63n : 2n ** 64n);
    return fits && !this.#hasNonInteger
      ? undefined
      : `no 64-bit integer type holds ${value} and the column's other values`;
  }

  /** flechette builds no null type inside another. Integers stand in, since they unite with most other types. */
  #nestedType(): arrow.DataType {
    return this.#kind ? this.type() : arrow.int32();
  }

  type(): arrow.DataType {
    switch (this.#kind) {
      case undefined:
        return arrow.nullType();
      case 'boolean':
        return arrow.bool();
      case 'number':
        if (this.#hasBigInt) return this.#greatest < 2n ** 63n ? arrow.int64() : arrow.uint64();
        return this.#hasNonInteger || this.#least < -(2 ** 31) || this.#greatest >= 2 ** 31
          ? arrow.float64()
          : arrow.int32();
      case 'text':
        return arrow.utf8();
      case 'bytes':
        return arrow.binary();
      case 'date':
        return arrow.timestamp(arrow.TimeUnit.MILLISECOND, 'UTC');
      case 'list':
        return arrow.list(shapeOf(this.#children, 'item').#nestedType());
      case 'map':
        return arrow.map(shapeOf(this.#children, 'key').#nestedType(), shapeOf(this.#children, 'value').#nestedType());
      case 'object':
        return arrow.struct([...this.#children].map(([name, shape]) => arrow.field(name, shape.#nestedType())));
    }
  }
}
