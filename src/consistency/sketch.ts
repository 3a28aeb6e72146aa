import { invalidOption } from '../errors.js';
import { native, unwrap } from '../native.js';
import type { NativeSketch } from '../native.js';

export interface ReqSketchOptions {
  /** An even number from 4 to 1024; the error falls in step with it. Default: 12. */
  k?: number;
  /** Whether the high ranks are the most accurate (default), or the low ones. */
  highRankAccuracy?: boolean;
  /** The same seed and the same calls give the same sketch. Default: 0. */
  seed?: number;
}

export interface RankOptions {
  /** Whether a value's rank counts the values that equal it. Default: true. */
  inclusive?: boolean;
}

/**
 * A relative-error quantile sketch of 32-bit floats, whose bytes are those of Apache DataSketches' float REQ sketch.
 * NaN has no rank, and is not counted.
 *
 * @example
 * const sketch = new ReqSketch().addAll(latencies);
 * console.log(sketch.merge(ReqSketch.fromBytes(yesterday)).quantile(0.99));
 */
export class ReqSketch {
  #inner: NativeSketch;

  constructor({ k = 12, highRankAccuracy = true, seed = 0 }: ReqSketchOptions = {}) {
    if (!Number.isInteger(k) || k < 0 || k > 0xffff) throw invalidOption('k must be an even number from 4 to 1024');
    if (!Number.isSafeInteger(seed) || seed < 0) throw invalidOption('seed must be a whole number of 0 or more');
    this.#inner = unwrap(native().createSketch(JSON.stringify({ k, highRankAccuracy, seed })));
  }

  /** Reads what `toBytes` or DataSketches wrote. */
  static fromBytes(bytes: Uint8Array): ReqSketch {
    const sketch = new ReqSketch();
    sketch.#inner = unwrap(native().readSketch(bytes));
    return sketch;
  }

  get k(): number {
    return this.#inner.state().k;
  }

  get highRankAccuracy(): boolean {
    return this.#inner.state().highRankAccuracy;
  }

  /** How many values were added. */
  get count(): number {
    return this.#inner.state().count;
  }

  /** How many values are kept. */
  get retained(): number {
    return this.#inner.state().retained;
  }

  /** These two are exact. Like quantiles and ranks, they are undefined while the sketch is empty. */
  get min(): number | undefined {
    return this.#inner.state().min;
  }

  get max(): number | undefined {
    return this.#inner.state().max;
  }

  add(value: number): this {
    this.#inner.add(value);
    return this;
  }

  /** Many times faster than `add` for each. */
  addAll(values: Iterable<number>): this {
    this.#inner.addAll(values instanceof Float32Array ? values : Float32Array.from(values, numberOnly));
    return this;
  }

  /** Adds all that `other` has seen. Both must favour the same end of the ranks. */
  merge(other: ReqSketch): this {
    unwrap(this.#inner.merge(other.toBytes()));
    return this;
  }

  /** The value at a rank from 0 to 1. */
  quantile(rank: number, options?: RankOptions): number | undefined {
    return this.quantiles([rank], options)?.[0];
  }

  quantiles(ranks: readonly number[], { inclusive = true }: RankOptions = {}): number[] | undefined {
    return this.#inner.quantiles(ranks.map(checkRank), inclusive) ?? undefined;
  }

  /** The share of values that are no greater than `value`. */
  rank(value: number, { inclusive = true }: RankOptions = {}): number | undefined {
    return this.#inner.rank(value, inclusive) ?? undefined;
  }

  /** One standard deviation of the error at a rank, as a difference of ranks. */
  rankError(rank: number): number {
    return this.#inner.rankError(checkRank(rank));
  }

  toBytes(): Uint8Array {
    return this.#inner.toBytes();
  }
}

/** A typed array would take null for 0. */
function numberOnly(value: unknown, index: number): number {
  if (typeof value === 'number') return value;
  throw invalidOption(`value ${index + 1} is ${value === null ? 'null' : `of the type ${typeof value}`}, not a number`);
}

function checkRank(rank: number): number {
  if (rank >= 0 && rank <= 1) return rank;
  throw invalidOption(`a rank is from 0 to 1, not ${rank}`);
}
