// The causes that show in a fair sample of the mismatching rows.

import type { ExampleRow } from '../../consistency/options.js';
import { valueText } from '../../json.js';
import { counted, shortNumber } from '../../words.js';
import type { Cause } from '../data.js';

/** A pattern must hold in this share of the sample. */
const MOST = 0.85;
/** And over this many offline values, since any one pair has a ratio. */
const LEAST_DISTINCT = 3;
const UNIT_FACTORS = [10, 24, 60, 100, 1000, 1024, 3600, 86_400, 1e6, 1e9];

type Pair = [logged: number, backfilled: number];

const NARROWINGS: [string, (value: number) => number[]][] = [
  ...Object.entries({ '32-bit floats': 23, '16-bit floats': 10, bfloat16: 7, '8-bit floats': 3 }).map(
    ([name, bits]): [string, (value: number) => number[]] => [
      name,
      (value) => neighbours(value, 2 ** (Math.floor(Math.log2(Math.abs(value))) - bits)),
    ],
  ),
  ...[0, 1, 2, 3, 4, 5, 6].map((digits): [string, (value: number) => number[]] => [
    digits === 0 ? 'whole numbers' : `numbers of ${counted(digits, 'decimal place')}`,
    (value) => neighbours(value, 10 ** -digits),
  ]),
];

export function lostPrecision(examples: ExampleRow[]): Cause | undefined {
  for (const [name, narrow] of NARROWINGS) {
    for (const way of [0, 1]) {
      const found = supporters(examples, ([logged, backfilled]) => isNear(logged, narrow(backfilled)[way] as number));
      if (!found || distinct(found, 'logged') < LEAST_DISTINCT) continue;
      return {
        kind: 'precision',
        title: `Precision lost: served as ${name}`,
        evidence: `${inSample(found, examples)}, the served value is the offline one ${way === 0 ? 'rounded' : 'cut'} that way${instance(found)}.`,
        advice: 'Serve a wider type, or round the same way in training. If this is meant, pass --type or --tolerance.',
      };
    }
  }
  return undefined;
}

export function constantFactor(examples: ExampleRow[]): Cause | undefined {
  const factor = median(
    examples
      .flatMap(pairsOf)
      .map(([logged, backfilled]) => logged / backfilled)
      .filter(Number.isFinite),
  );
  const slack = Math.min(0.01 * Math.abs(factor), 0.02 * Math.abs(factor - 1));
  const found =
    factor && supporters(examples, ([logged, backfilled]) => Math.abs(logged / backfilled - factor) <= slack);
  if (!found || distinct(found, 'logged') < LEAST_DISTINCT) return undefined;
  const isSmaller = factor > 0 && factor <= 0.5;
  const size = isSmaller ? 1 / factor : factor;
  const unit = UNIT_FACTORS.find((known) => Math.abs(size / known - 1) < 0.01);
  return {
    kind: 'factor',
    title: `Served at ${isSmaller ? `1/${shortNumber(unit ?? size)} of` : `${shortNumber(unit ?? size)} times`} the offline value`,
    evidence: `${inSample(found, examples)}, the ratio is the same${instance(found)}.`,
    advice: unit
      ? 'The two sides seem to use different units.'
      : 'One side scales this feature, and the other does not.',
  };
}

export function defaultServed(examples: ExampleRow[]): Cause | undefined {
  const served = examples.map(({ logged }) => valueText(logged));
  const usual = served.toSorted()[served.length >> 1] as string;
  const found = examples.filter((_, index) => served[index] === usual);
  if (found.length < MOST * examples.length || distinct(found, 'backfilled') < LEAST_DISTINCT) return undefined;
  // A sparse counter that is behind serves 0 for 1 nearly every time.
  const offline = found.map(({ backfilled }) => valueText(backfilled));
  if (usual === '0' && offline.filter((text) => text === '1').length > offline.length / 2) return undefined;
  return {
    kind: 'default',
    title: `A default is served: ${usual.length > 24 ? `${usual.slice(0, 24)}…` : usual}`,
    evidence: `${inSample(found, examples)}, that one value was served in place of ${distinct(found, 'backfilled')} different ones.`,
    advice: 'Look for keys that the online store lacks, or for time-outs that fall back on a default.',
  };
}

/** Counts that are a little behind, or lists that lack their newest items. */
export function trailing(examples: ExampleRow[]): Cause | undefined {
  const steps = examples.map(({ logged, backfilled }) => stepsBehind(logged, backfilled));
  const found = examples.filter((_, index) => (steps[index] as number) > 0);
  if (found.length < 0.95 * examples.length || distinct(found, 'backfilled') < LEAST_DISTINCT) return undefined;
  const [usual, isList] = [shortNumber(median(steps)), Array.isArray(found[0]?.logged)];
  return {
    kind: 'lag',
    title: 'Lagging behind the offline data',
    evidence: `${inSample(found, examples)}, the served ${isList ? `list lacks the items at one end, typically ${usual}` : `count is lower, typically by ${usual}`}.`,
    advice: 'Events arrive late online, or are lost. consistency --estimate-lag tells which, and by how much.',
  };
}

function stepsBehind(logged: unknown, backfilled: unknown): number {
  if (Number.isInteger(logged) && Number.isInteger(backfilled)) return (backfilled as number) - (logged as number);
  if (!Array.isArray(logged) || !Array.isArray(backfilled) || logged.length > backfilled.length) return 0;
  const [served, offline] = [logged.map(valueText), backfilled.map(valueText)];
  const shift = (old: string[], current: string[]): number =>
    current.findIndex((_, steps) => current.slice(steps).every((item, index) => item === old[index]));
  return served.length === 0
    ? offline.length
    : Math.max(shift(served, offline), shift(served.toReversed(), offline.toReversed()));
}

/** The numbers that differ: of the row, or of its two vectors. */
function pairsOf({ logged, backfilled }: ExampleRow): Pair[] {
  const [a, b] = [[logged].flat(), [backfilled].flat()];
  const pairs = a.map((value, index) => [value, b[index]]).filter(([x, y]) => x !== y);
  const isNumeric = pairs.flat().every((value) => typeof value === 'number' || typeof value === 'bigint');
  return a.length === b.length && isNumeric ? pairs.map((pair) => pair.map(Number) as Pair) : [];
}

/** The rows in which `holds`, if they are enough. */
function supporters(examples: ExampleRow[], holds: (pair: Pair) => boolean): ExampleRow[] | undefined {
  const found = examples.filter((example) => pairsOf(example).length > 0 && pairsOf(example).every(holds));
  return found.length >= MOST * examples.length && distinct(found, 'backfilled') >= LEAST_DISTINCT ? found : undefined;
}

/** The nearest multiple of `step`, with ties to even, and the next towards zero. */
function neighbours(value: number, step: number): number[] {
  const steps = value / step;
  const nearest = Math.abs(steps % 1) === 0.5 ? 2 * Math.round(steps / 2) : Math.round(steps);
  return [nearest * step, Math.trunc(steps) * step];
}

/** The served value may be a float32's shortest text, which has at most nine digits. */
function isNear(served: number, expected: number): boolean {
  if (Math.abs(served - expected) <= 1e-14 * Math.abs(expected)) return true;
  return (
    !Number.isInteger(served) &&
    Number(served.toPrecision(9)) === served &&
    Math.fround(served) === Math.fround(expected)
  );
}

function distinct(examples: ExampleRow[], side: 'logged' | 'backfilled'): number {
  return new Set(examples.map((example) => valueText(example[side]))).size;
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? 0;
}

function inSample(found: ExampleRow[], examples: ExampleRow[]): string {
  return `In ${found.length === examples.length ? 'all' : `${found.length} of`} ${examples.length} sampled mismatches`;
}

function instance(found: ExampleRow[]): string {
  const { logged, backfilled } = found[0] as ExampleRow;
  return Array.isArray(logged) ? '' : `, as in ${logged} for ${backfilled}`;
}
