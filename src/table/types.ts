/** One row, by column name. */
export type Row = Record<string, unknown>;

/** The name and the type of a column. */
export interface Field {
  readonly name: string;
  /** Such as `int64`, `float32`, `utf8`, `list<float32>` or `timestamp[us, UTC]`. */
  readonly type: string;
  /** For a decoded feature, `featureloop.type` is the type in which it was logged. */
  readonly metadata: Readonly<Record<string, string>>;
}

/**
 * One column of a table. 64-bit integers are `bigint`. So are timestamps, which count their type's unit since 1970, and
 * decimals, which leave out their point: a `Date` or a `number` would lose digits.
 */
export interface Column<T = unknown> extends Field, Iterable<T | null> {
  readonly length: number;
  readonly nullCount: number;
  /**
   * For numbers and timestamps, a typed array, in which a null's place holds no meaningful value: ask `isNull`. For
   * other types, an array. It may share the table's memory, so treat it as read-only.
   */
  readonly values: ArrayLike<T> & Iterable<T>;
  isNull(index: number): boolean;
  /** The value or null; `undefined` outside the column. A negative index counts from the end. */
  at(index: number): T | null | undefined;
}
