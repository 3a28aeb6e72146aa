import { readFileSync } from 'node:fs';

import test from 'ava';
import { ReqSketch } from 'featureloop';

import { chance } from './helpers/random.js';

const fixture = (name) => readFileSync(new URL(`fixtures/consistency/req/${name}`, import.meta.url));
const COUNT = 200_000;
const RANKS = [0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999];
const SHAPES = {
  skewed: (_, random) => Math.exp(20 * random() ** 4),
  ascending: (index) => index,
  descending: (index) => 1000 - index,
  constant: () => 7,
};

function valuesOf(shape) {
  const { random } = chance(1);
  return Float32Array.from({ length: COUNT }, (_, index) => SHAPES[shape](index, random));
}

/** The ranks whose quantiles are off by more than three standard deviations. */
function wrongRanks(sketch, values) {
  const sorted = values.toSorted();
  const at = (rank) => sorted[Math.min(Math.max(Math.ceil(rank * COUNT) - 1, 0), COUNT - 1)];
  return RANKS.filter((rank) => {
    const [value, error] = [sketch.quantile(rank), 3 * sketch.rankError(rank)];
    return !(value >= at(rank - error) && value <= at(rank + error));
  });
}

for (const shape of Object.keys(SHAPES)) {
  test(`the rank error of ${shape} data is within its bound`, (t) => {
    const values = valuesOf(shape);
    for (const highRankAccuracy of [true, false]) {
      const single = values.reduce((sketch, value) => sketch.add(value), new ReqSketch({ highRankAccuracy }));
      for (const sketch of [single, new ReqSketch({ highRankAccuracy }).addAll(values)]) {
        t.deepEqual(wrongRanks(sketch, values), []);
        t.like(sketch, { count: COUNT, min: values.toSorted()[0], max: values.toSorted().at(-1) });
        t.true(sketch.retained < COUNT / 100);
      }
    }
  });
}

test('the error is small, and smallest at the favoured end', (t) => {
  const sketch = new ReqSketch().addAll(valuesOf('ascending'));
  t.true(sketch.rankError(0.5) < 0.01 && sketch.rankError(0.999) < 0.0001);
  t.true(Math.abs(sketch.rank(COUNT * 0.999) - 0.999) < 0.0003);
});

test('sketches merge in any order', (t) => {
  const [values, { below }] = [valuesOf('skewed'), chance(2)];
  for (let round = 0; round < 10; round++) {
    const parts = Array.from({ length: 40 }, (_, seed) =>
      new ReqSketch({ seed }).addAll(values.subarray((seed ** 2 * COUNT) / 1600, ((seed + 1) ** 2 * COUNT) / 1600)),
    );
    while (parts.length > 1) {
      const [other] = parts.splice(below(parts.length), 1);
      parts[below(parts.length)].merge(other);
    }
    t.is(parts[0].count, COUNT);
    t.deepEqual(wrongRanks(parts[0], values), []);
  }
});

test('a seed repeats a sketch, and its bytes read back', (t) => {
  const bytesOf = (seed) => new ReqSketch({ seed }).addAll(valuesOf('skewed')).toBytes();
  t.deepEqual(bytesOf(1), bytesOf(1));
  t.notDeepEqual(bytesOf(1), bytesOf(2));
  t.deepEqual(ReqSketch.fromBytes(bytesOf(1)).toBytes(), bytesOf(1));
});

for (const expected of JSON.parse(fixture('expected.json'))) {
  test(`reads and rewrites DataSketches' ${expected.file}`, (t) => {
    const sketch = ReqSketch.fromBytes(fixture(expected.file));
    const { k, high_rank_accuracy: highRankAccuracy, n: count, retained, min, max, ranks } = expected;
    t.like(sketch, { k, highRankAccuracy, count, retained, min: min ?? undefined, max: max ?? undefined });
    t.deepEqual(sketch.quantiles(ranks ?? []), expected.quantiles_inclusive ?? undefined);
    t.deepEqual(sketch.quantiles(ranks ?? [], { inclusive: false }), expected.quantiles_exclusive ?? undefined);
    // The fourth byte may say that the first level is sorted, where theirs does not.
    t.true(fixture(expected.file).subarray(4).equals(sketch.toBytes().subarray(4)));
  });
}

test('damaged bytes and wrong arguments are errors', (t) => {
  const bytes = fixture('hra-1000.bin');
  for (let length = 0; length < bytes.length; length += 7)
    t.throws(() => ReqSketch.fromBytes(bytes.subarray(0, length)), { code: 'INVALID_INPUT' });
  t.throws(() => new ReqSketch({ k: 13 }), { message: /even number/ });
  t.throws(() => new ReqSketch().quantile(50), { message: /from 0 to 1/ });
  t.throws(() => new ReqSketch().addAll([1, null]), { message: /value 2 is null/ });
  t.throws(() => new ReqSketch().merge(new ReqSketch({ highRankAccuracy: false }).add(1)));
  t.is(new ReqSketch().addAll([Number.NaN, 1]).count, 1);
});
