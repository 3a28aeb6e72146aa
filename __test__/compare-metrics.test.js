import * as arrow from '@uwdata/flechette';
import test from 'ava';
import { compareTables, decodeMplog, encodeMplogSync, Table } from 'featureloop';

import { workspace } from './helpers/index.js';
import { expectedMetrics, wrongMetrics } from './helpers/metrics.js';
import { chance } from './helpers/random.js';

const START = Date.UTC(2025, 7, 15, 22);
/** The warning is that the backfilled side has no time. */
const BY_ID = { keys: ['id'], time: 'ts', onWarning: () => {} };

function randomTables(seed, count) {
  const { random, below, pick, times } = chance(seed);
  const columns = {
    float: () => (random() < 0.05 ? pick([Number.NaN, Infinity, -Infinity, 0, -0]) : (random() - 0.3) * 10 ** below(4)),
    integer: () => below(2000) - 500,
    text: () => pick(['', 'a', 'b', 'é']),
    flag: () => random() < 0.5,
    tags: () => times(below(8), () => pick(['a', 'b', 'c', null])),
    items: () => times(below(random() < 0.02 ? 200 : 6), () => below(5)),
    vector: () => times(pick([0, 3, 3, 3, 4]), () => (random() < 0.02 ? pick([Number.NaN, null]) : random() - 0.5)),
    counts: () =>
      new Map(times(below(random() < 0.02 ? 60 : 4), () => [`k${below(random() < 0.7 ? 4 : 99)}`, below(3)])),
    profile: () => ({ age: pick([null, 20, 30]), home: { city: pick(['Pune', 'Agra']) } }),
  };
  const draw = (make) => (random() < 0.1 ? null : make());
  const row = (id, valueOf) => ({
    id,
    ...Object.fromEntries(Object.entries(columns).map(([name, make]) => [name, valueOf(name, make)])),
  });
  const backfilled = times(count, (id) => row(id, (_, make) => draw(make)));
  // Some ids come twice, some never, and some have no partner.
  const logged = times(count, () => below(count * 1.1)).map((id) => ({
    ...row(id, (name, make) => (random() < 0.6 && id < count ? backfilled[id][name] : draw(make))),
    ts: new Date(START + below(4 * 3_600_000)),
  }));
  const expected = (rows) =>
    Object.assign(
      {},
      ...Object.keys(columns).map((name) =>
        expectedMetrics(
          name,
          rows.map((own) => [own[name], backfilled[own.id]?.[name]]),
        ),
      ),
    );
  return { logged, backfilled, expected };
}

for (const [seed, count] of [
  [1, 60],
  [2, 1000],
  [3, 20_000],
]) {
  test(`every metric of ${count} random rows is what the slow way gives`, async (t) => {
    const { logged, backfilled, expected } = randomTables(seed, count);
    const { features, rows } = await compareTables(logged, backfilled, { ...BY_ID });
    t.deepEqual(wrongMetrics(features, expected(logged)), []);
    t.like(rows, {
      logged: count,
      backfilled: count,
      loggedWithoutPartner: logged.filter(({ id }) => id >= count).length,
      backfilledWithoutPartner: count - new Set(logged.map(({ id }) => id).filter((id) => id < count)).size,
    });
  });
}

test('each time bucket has the metrics of its own rows', async (t) => {
  const [{ logged, backfilled, expected }, out] = [randomTables(4, 3000), workspace(t).path('out')];
  await compareTables(logged, backfilled, { ...BY_ID, bucketMinutes: 30, out });
  const metrics = (await Table.from(`${out}/ds=*`)).rows();
  t.true(metrics.every(({ histogram, number }) => (histogram === null) !== (number === null)));
  for (const [index, bucket] of ['22:00', '22:30', '23:00', '23:30', '00:00', '00:30', '01:00', '01:30'].entries()) {
    const features = {};
    for (const row of metrics.filter(({ hr_minute }) => hr_minute === bucket))
      (features[row.feature_name] ??= {})[row.metric_name] = row.number ?? [...row.histogram];
    const own = logged.filter(({ ts }) => Math.floor((ts - START) / 1_800_000) === index);
    t.deepEqual(wrongMetrics(features, expected(own)), [], bucket);
  }
});

test('the figures depend neither on threads nor, but for sketch error, on memory', async (t) => {
  const { logged, backfilled, expected } = randomTables(5, 30_000);
  const [a, b] = await Promise.all([logged, backfilled].map((rows) => Table.from(rows)));
  const run = (options) => compareTables(a, b, { ...BY_ID, ...options });
  const [one, four, spilled] = [
    await run({ threads: 1 }),
    await run({ threads: 4 }),
    await run({ memoryLimit: 2 ** 20 }),
  ];
  t.deepEqual(four, one);
  t.true(spilled.spilledBytes > 0);
  t.deepEqual(wrongMetrics(spilled.features, expected(logged)), []);
  t.deepEqual([spilled.examples, spilled.features.float.smape], [one.examples, one.features.float.smape]);
});

test('a log in time order, or nearly, is measured as it is read, with the same figures', async (t) => {
  const [{ below, times }, space] = [chance(6), workspace(t)];
  const backfilled = times(200_000, (id) => ({ id: id % 999, ts: new Date(START + 900 * id), f: below(100) }));
  const logged = backfilled
    .filter(() => below(50) > 0)
    .map((row) => (below(10) > 0 ? row : { ...row, f: below(100), id: below(2) > 0 ? row.id : -1 }));
  const partner = ({ id, ts }) => (id < 0 ? null : backfilled[(ts - START) / 900].f);
  const expected = expectedMetrics(
    'f',
    logged.map((row) => [row.f, partner(row)]),
  );
  const late = [...logged.slice(0, 40_000), ...logged.slice(40_001, 120_000), logged[40_000], ...logged.slice(120_000)];
  const other = await Table.from(backfilled.toReversed());
  for (const rows of [logged, late]) {
    await (await Table.from(rows)).write(space.path('logged.parquet'));
    const [one, three] = await Promise.all(
      [1, 3].map((threads) => compareTables(space.path('logged.parquet'), other, { ...BY_ID, threads })),
    );
    t.deepEqual(wrongMetrics(one.features, expected), []);
    t.is(one.rows.backfilledWithoutPartner, backfilled.length - logged.filter(({ id }) => id >= 0).length);
    t.deepEqual(three, one);
  }
});

/** The metrics of a feature whose sides have these types and values. */
async function compareColumns([typeA, a], [typeB, b], options) {
  const table = (type, values) => {
    const columns = {
      id: arrow.columnFromArray([...values.keys()], arrow.int32()),
      f: arrow.columnFromArray(values, type),
    };
    return arrow.tableToIPC(arrow.tableFromColumns(columns), { format: 'stream' });
  };
  const summary = await compareTables(table(typeA, a), table(typeB, b), { keys: ['id'], ...options });
  return { ...summary, ...summary.features.f };
}

const [f32, f64, i64] = [arrow.float32(), arrow.float64(), arrow.int64()];
const ODD = [Number.NaN, Infinity, -Infinity];
const entries = arrow.map(arrow.utf8(), arrow.int32());
const [seconds, nanoseconds] = [arrow.TimeUnit.SECOND, arrow.TimeUnit.MILLISECOND].map((unit) => arrow.timestamp(unit));

for (const [title, a, b, mismatch, options] of [
  ['1.111 equals its float32', [f32, [1.111]], [f64, [1.111]], 0],
  ['1.111 is not the next float32', [f32, [1.111 + 2 ** -23]], [f64, [1.111]], 1],
  ['2^53 is not 2^53 + 1', [i64, [2n ** 53n]], [i64, [2n ** 53n + 1n]], 1],
  ['2^53 as a float is not 2^53 + 1', [f64, [2 ** 53]], [i64, [2n ** 53n + 1n]], 1],
  ['the greatest uint64 is not -1', [arrow.uint64(), [2n ** 64n - 1n]], [i64, [-1n]], 1],
  ['[] equals []', [arrow.list(f64), [[]]], [arrow.list(f32), [[]]], 0],
  ['NaN and the infinities equal themselves', [f32, ODD], [f64, ODD], 0],
  ['NaN and the infinities equal nothing else', [f64, ODD], [f64, [0, -Infinity, Number.NaN]], 1, { tolerance: 1e300 }],
  ['0 equals -0', [f64, [0]], [f64, [-0]], 0],
  [
    'the order of entries does not count',
    [
      entries,
      [
        [
          ['a', 1],
          ['b', 2],
        ],
      ],
    ],
    [
      entries,
      [
        [
          ['b', 2],
          ['a', 1],
        ],
      ],
    ],
    0,
  ],
  ['times compare at the coarser unit', [seconds, [START, START]], [nanoseconds, [START + 999, START + 1000]], 0.5],
  ['a stated type narrows', [f64, [0.0999755859375]], [f64, [0.1]], 0, { types: { f: 'FP16' } }],
  ['an absolute tolerance', [f64, [1, 1]], [f64, [1.25, 1.5]], 0.5, { tolerance: 0.25 }],
  ['a relative tolerance', [i64, [99n, 9n]], [i64, [100n, 10n]], 0.5, { relativeTolerance: 0.01 }],
  ["a feature's own tolerance", [arrow.list(f64), [[1]]], [arrow.list(f64), [[2]]], 0, { tolerance: { '*': 0, f: 1 } }],
]) {
  test(`equality: ${title}`, async (t) => t.like(await compareColumns(a, b, options), { mismatch }));
}

test('an example keeps every digit', async (t) => {
  const { examples, delta } = await compareColumns([i64, [2n ** 53n + 2n]], [i64, [2n ** 53n + 1n]]);
  t.deepEqual(examples.f, [{ keys: { id: 0 }, logged: 2n ** 53n + 2n, backfilled: 2n ** 53n + 1n }]);
  t.deepEqual(delta, Array(7).fill(-1));
});

test('an all-null column divides nothing by zero', async (t) => {
  const { features } = await compareColumns([f64, [null, null]], [f64, [null, null]]);
  t.deepEqual(features.f, {
    total: 2,
    mismatch: 0,
    missing: 0,
    extra: 0,
    both_null: 1,
    smape: 0,
    smape_mean: 0,
    non_finite: 0,
  });
});

test('a decoded log is compared at the precision that it was served in', async (t) => {
  const schema = ['FP16', 'FP8E4M3', 'FP32', 'FP16Vector'].map((type) => ({ name: type, type }));
  const rows = (...values) =>
    values.map((value, id) => ({ entity_id: `e${id}`, FP16: value, FP8E4M3: value, FP32: value, FP16Vector: [value] }));
  const served = await decodeMplog(encodeMplogSync(rows(0.1, 0.3), { schema, modelProxyId: 'm', version: 1 }), {
    schema,
  });
  const file = workspace(t).path('served.parquet');
  await served.write(file);
  const { features } = await compareTables(file, rows(0.1, 0.301), { keys: ['entity_id'] });
  t.deepEqual(
    Object.values(features).map(({ mismatch }) => mismatch),
    [0.5, 0, 0.5, 0.5],
  );
});
