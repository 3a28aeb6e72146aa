import { Column as ArrowColumn, Type } from '@uwdata/flechette';
import type { Batch } from '@uwdata/flechette';

import type { ColumnLayout, IpcBatch } from './ipc.js';
import type { Column } from './types.js';

type Values<T> = Column<T>['values'];
type Numbers = Float64Array;

/** A column over the batches of a table, which reads its values only when they are asked for. */
export class LazyColumn<T> implements Column<T> {
  readonly name: string;
  readonly type: string;
  readonly metadata: Readonly<Record<string, string>>;
  readonly length: number;
  readonly nullCount: number;
  readonly #layout: ColumnLayout;
  readonly #batches: Batch<T>[];
  readonly #column: ArrowColumn<T>;
  #values: Values<T> | undefined;

  constructor(layout: ColumnLayout, batches: readonly IpcBatch[]) {
    ({ name: this.name, type: this.type, metadata: this.metadata } = layout.field);
    this.#layout = layout;
    this.#batches = batches.map((batch) => batch.column(layout) as Batch<T>);
    this.#column = new ArrowColumn(this.#batches, layout.type);
    ({ length: this.length, nullCount: this.nullCount } = this.#column);
  }

  get values(): Values<T> {
    return (this.#values ??= (this.#numbers() ?? [...this]) as Values<T>);
  }

  isNull(index: number): boolean {
    return this.nullCount > 0 && this.at(index) === null;
  }

  at(index: number): T | null | undefined {
    const position = index < 0 ? index + this.length : index;
    return position >= 0 && position < this.length ? this.#column.at(position) : undefined;
  }

  [Symbol.iterator](): Iterator<T | null> {
    return this.#column[Symbol.iterator]();
  }

  #numbers(): Numbers | Float32Array | undefined {
    const { type } = this.#layout;
    if (type.typeId === Type.Float && type.precision === 0) return Float32Array.from(this, Number);
    const isNumeric =
      type.typeId === Type.Int ||
      type.typeId === Type.Float ||
      type.typeId === Type.Timestamp ||
      type.typeId === Type.Duration;
    if (!isNumeric) return undefined;
    if (this.#batches.length === 1) return this.#batches[0]?.values as Numbers;

    const joined = new (type.values as Float64ArrayConstructor)(this.length);
    let offset = 0;
    for (const batch of this.#batches) {
      joined.set(batch.values as Numbers, offset);
      offset += batch.length;
    }
    return joined;
  }
}
