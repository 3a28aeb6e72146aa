import { Column as ArrowColumn, Type } from '@uwdata/flechette';
import type { Batch } from '@uwdata/flechette';

import type { ColumnLayout, IpcBatch } from './ipc.js';
import type { Column } from './types.js';

type Values<T> = Column<T>['values'];

interface Owner {
  readonly numRows: number;
  toIPC(): Uint8Array;
}

/** A column over the batches of a table, which reads nothing until it is asked to. */
export class LazyColumn<T> implements Column<T> {
  readonly name: string;
  readonly type: string;
  readonly metadata: Readonly<Record<string, string>>;
  readonly length: number;
  readonly #layout: ColumnLayout;
  readonly #batches: readonly IpcBatch[];
  /** The table that holds this column, for handing the column to Rust. */
  readonly table: Owner;
  #reader: ArrowColumn<T> | undefined;
  #values: Values<T> | undefined;

  constructor(layout: ColumnLayout, batches: readonly IpcBatch[], table: Owner) {
    this.name = layout.field.name;
    this.type = layout.field.type;
    this.metadata = layout.field.metadata;
    this.length = table.numRows;
    this.table = table;
    this.#layout = layout;
    this.#batches = batches;
  }

  get nullCount(): number {
    return this.#read().nullCount;
  }

  get values(): Values<T> {
    return (this.#values ??= this.#gather() as Values<T>);
  }

  isNull(index: number): boolean {
    return this.nullCount > 0 && this.at(index) === null;
  }

  at(index: number): T | null | undefined {
    const position = index < 0 ? index + this.length : index;
    return position >= 0 && position < this.length ? this.#read().at(position) : undefined;
  }

  [Symbol.iterator](): Iterator<T | null> {
    return this.#read()[Symbol.iterator]();
  }

  /** For lists of numbers in a table of one batch: all items end to end, and where each list starts. */
  flatten(): { offsets: Int32Array; items: ArrayLike<unknown> } {
    const lists = (this.#batches[0] as IpcBatch).column(this.#layout);
    return { offsets: lists.offsets as Int32Array, items: (lists.children[0] as Batch<unknown>).values };
  }

  #read(): ArrowColumn<T> {
    const layout = this.#layout;
    return (this.#reader ??= new ArrowColumn(
      this.#batches.map((batch) => batch.column(layout) as Batch<T>),
      layout.type,
    ));
  }

  #gather(): ArrayLike<unknown> {
    const [layout, batches] = [this.#layout, this.#batches];
    const { NumberArray, type } = layout;
    if (!NumberArray) {
      const parts = batches.map((batch) => batch.values(layout));
      const values = parts.length === 1 ? (parts[0] as unknown[]) : parts.flat();
      return type.typeId === Type.Float ? Float32Array.from(values as number[]) : values;
    }
    if (batches.length === 1) return (batches[0] as IpcBatch).numbers(layout, NumberArray);

    const joined = new NumberArray(this.length);
    let offset = 0;
    for (const batch of batches) {
      joined.set(batch.numbers(layout, NumberArray), offset);
      offset += batch.rows;
    }
    return joined;
  }
}
