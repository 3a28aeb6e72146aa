import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import Ajv from 'ajv';
import test from 'ava';
import { backfill, backfillToFile, Table } from 'featureloop';
import schema from 'featureloop/join.schema.json' with { type: 'json' };

import { DAY, expectedFeatures, MINUTE, START } from './helpers/backfill.js';
import { jsonLines, workspace } from './helpers/index.js';
import { chance } from './helpers/random.js';

const plain = (value) => (typeof value === 'bigint' ? Number(value) : value?.map ? Array.from(value, plain) : value);
const plainRows = (table) =>
  table.rows().map((row) => Object.fromEntries(Object.entries(row).map(([name, value]) => [name, plain(value)])));

const windows = ['20m', '13h', '12d', 'unbounded'];
const FEATURES = {
  columns: ['amount', 'item'],
  aggregations: [
    ...['count', 'sum', 'average', 'min', 'max', 'first', 'last'].map((operation) => ({
      operation,
      column: 'amount',
      windows,
    })),
    ...['min', 'max', 'last'].map((operation) => ({ operation, column: 'item', windows })),
    { operation: 'sum', column: 'units', windows },
    { operation: 'last_k', k: 3, column: 'item', windows },
  ],
};

/** Times fall on a coarse grid, so that many events lie on the edges of windows, and on each other. */
function randomShop(seed, events, requests) {
  const { random, below, pick, times } = chance(seed);
  const user = () => (random() < 0.02 ? null : random() < 0.4 ? 0 : below(8));
  const time = () => new Date(START + below(20 * 144) * 10 * MINUTE + pick([0, 0, 0, 1, -1, 123_456]));
  const orNull = (value) => (random() < 0.15 ? null : value);
  return {
    source: times(events, () => ({
      user: user(),
      ts: time(),
      amount: orNull(below(400) / 4 - 20),
      units: orNull(below(5)),
      item: orNull(`i${below(50)}`),
    })),
    requests: times(requests, (id) => ({ id, user: user(), ts: time() })),
  };
}

for (const [seed, settings] of [
  {},
  { tail: 'sawtooth' },
  { accuracy: 'snapshot' },
  { lag: '30m' },
  { accuracy: 'snapshot', lag: '3h' },
  { tail: 'sawtooth', lag: '5m' },
].entries()) {
  test(`the backfill is what the slow way gives, with ${JSON.stringify(settings)}`, async (t) => {
    const { source, requests } = randomShop(seed, 3000, 300);
    const group = { name: 'g', source, keys: ['user'], time: 'ts', ...FEATURES, ...settings };
    const expected = requests.map((request) => ({
      ...request,
      ts: +request.ts,
      ...expectedFeatures(group, request.user, +request.ts),
    }));
    t.deepEqual(plainRows(await backfill({ name: 'j', groups: [group] }, requests)), expected);
  });
}

test('the result does not depend on memory or threads', async (t) => {
  const { source, requests } = randomShop(9, 60_000, 20_000);
  const [join, space] = [
    { name: 'j', groups: [{ name: 'g', source, keys: ['user'], time: 'ts', ...FEATURES }] },
    workspace(t),
  ];
  await backfillToFile(join, requests, { output: space.path('a.jsonl'), threads: 1 });
  await backfillToFile(join, requests, { output: space.path('b.jsonl'), threads: 3, memoryLimit: 2 ** 20 });
  t.true(space.read('a.jsonl') === space.read('b.jsonl'));
});

test('sawtooth windows match the worked set', async (t) => {
  const path = (name) => fileURLToPath(new URL(`fixtures/consistency/sawtooth/${name}`, import.meta.url));
  const aggregations = ['count', 'sum', 'average'].map((operation) => ({
    operation,
    column: 'amount',
    windows: ['1h', '11h', '12h', '1d', '11d', '12d', '30d'],
  }));
  const group = {
    name: 'g',
    source: path('events.parquet'),
    keys: ['user'],
    time: 'ts',
    tail: 'sawtooth',
    aggregations,
  };
  const rows = plainRows(await backfill({ name: 'j', groups: [group] }, path('requests.parquet')));
  t.deepEqual(rows, jsonLines(readFileSync(path('expected.jsonl'), 'utf8')));
});

test('a large value that has left a window leaves no trace in its sum', async (t) => {
  const source = [1e30, 0.1, 0.2].map((amount, day) => ({ user: 1, ts: new Date(START + day * DAY), amount }));
  const group = {
    name: 'g',
    source,
    keys: ['user'],
    time: 'ts',
    aggregations: [{ operation: 'sum', column: 'amount', windows: ['2d'] }],
  };
  const requests = [1, 3].map((day) => ({ user: 1, ts: new Date(START + day * DAY) }));
  t.deepEqual(
    [...(await backfill({ name: 'j', groups: [group] }, requests)).column('amount_sum_2d')],
    [1e30, 0.1 + 0.2],
  );
});

const JOIN = `name: checkout
groups:
  - name: spend
    source: events.csv
    keys: { user: customer }
    time: at
    aggregations:
      - operation: sum
        column: amount
        windows: [1h, unbounded]
`;
const FILES = {
  'joins/checkout.yaml': JOIN,
  'joins/events.csv': 'customer,at,amount\n007,2025-08-15 07:00,5\n007,2025-08-15 08:30,6\n7,2025-08-15 08:30,100\n',
  'requests.csv': 'user,ts,label\n007,2025-08-15 09:00,1\n',
};

test("the command finds sources from the join file's folder", async (t) => {
  const space = workspace(t, FILES);
  t.like(await space.run('backfill requests.csv --join joins/checkout.yaml -o out.parquet'), {
    status: 0,
    stderr: 'Backfilled 1 request to out.parquet.\n',
  });
  t.like((await Table.from(space.path('out.parquet'))).rows(), [{ user: '007', amount_sum_1h: 6n, amount_sum: 11n }]);
});

for (const [from, to, message] of [
  ['operation: sum', 'operation: summ', /checkout\.yaml, line 8, .*no operation "summ"\. Did you mean "sum"\?/],
  ['windows:', 'window:', /line 10, .*no setting "window"\. Did you mean "windows"\?/],
  ['[1h,', '[\n          1 hour,', /line 11, .*"1 hour" is no length of time/],
  ['    time: at\n', '', /line 3, .*"time" is missing/],
  ['    time: at', '    time: at\n    time: ts', /line 7: .*unique/],
  ['{ user: customer }', '{ user: customer', /line \d: the join is neither YAML nor JSON/],
  ['column: amount', 'column: amont', /events\.csv.*"amont".*Did you mean "amount"\?/],
  ['events.csv', 'event.csv', /joins\/event\.csv/],
  [JOIN, '', /line 1: a join must be an object/],
  [JOIN, '{\n\t"name": "a",\n\t"grups": []\n}', /line 3, .*Did you mean "groups"\?/],
]) {
  test(`a mistake in a join file is named: ${message.source}`, async (t) => {
    const space = workspace(t, { ...FILES, 'joins/checkout.yaml': JOIN.replace(from, to) });
    await t.throwsAsync(backfill(space.path('joins/checkout.yaml'), space.path('requests.csv')), { message });
  });
}

test('the JSON Schema takes the joins that the job takes', async (t) => {
  const isValid = new Ajv({ strict: false }).compile(schema);
  const space = workspace(t, { 'events.csv': 'user,ts,amount,item,units\n1,2025-08-15,2,a,3\n' });
  const group = { name: 'g', source: space.path('events.csv'), keys: ['user'], time: 'ts', ...FEATURES };
  for (const [change, isSound] of [
    [{ accuracy: 'snapshot', tail: 'sawtooth', lag: '5m', keys: { user: 'user' } }, true],
    [{ aggregations: [{ operation: 'count', name: 'events' }] }, true],
    [{ aggregations: [{ operation: 'sum' }] }, false],
    [{ aggregations: [{ operation: 'last_k', column: 'item' }] }, false],
    [{ aggregations: [{ operation: 'max', column: 'item', k: 2 }] }, false],
    [{ aggregations: undefined, columns: undefined }, false],
    [{ lag: 'soon' }, false],
    [{ acuracy: 'snapshot' }, false],
  ]) {
    const join = { name: 'j', groups: [{ ...group, ...change }] };
    const code = await backfill(join, [{ user: 1, ts: new Date(START) }]).then(
      () => 'sound',
      (error) => error.code,
    );
    t.deepEqual([isValid(join), code], [isSound, isSound ? 'sound' : 'INVALID_JOIN'], JSON.stringify(change));
  }
});
