import { createHash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import test from 'ava';
import { checkConsistency, QueryLogger, Table } from 'featureloop';

import { DAY, START } from './helpers/backfill.js';
import { run, workspace } from './helpers/index.js';

function loggerIn(t, options) {
  const [space, errors] = [workspace(t), []];
  const defaults = { out: space.path('logs'), name: 'j', keys: { user: 'string' }, values: { f: 'long' } };
  const logger = new QueryLogger({ ...defaults, onError: (error) => errors.push(error), ...options });
  return { space, errors, logger, logged: async () => (await Table.from(space.path('logs'))).rows() };
}

test('every type of value comes back from the logs as it went in', async (t) => {
  const point = { type: 'record', name: 'Point', fields: [{ name: 'x', type: 'int' }] };
  const cases = {
    flag: ['boolean', true],
    int: ['int', -(2 ** 31)],
    small: ['long', -64, -64n],
    safe: ['long', -(2 ** 53) + 1, -(2n ** 53n) + 1n],
    least: ['long', -(2n ** 63n)],
    greatest: ['long', 2n ** 63n - 1n],
    float: ['float', 0.1, Math.fround(0.1)],
    'a:double': ['double', -Infinity],
    text: ['string', 'é😀'.repeat(900)],
    bytes: ['bytes', Uint8Array.of(0, 255)],
    absent: ['double', undefined, null],
    second: [['int', 'null'], 5],
    vector: ['float[]', Float32Array.of(1, 2)],
    empty: ['string[]', []],
    counts: [{ type: 'map', values: 'int' }, { a: 1 }, new Map([['a', 1]])],
    size: [{ type: 'enum', name: 'Size', symbols: ['S', 'M'] }, 'M'],
    at: [{ type: 'long', logicalType: 'timestamp-micros' }, new Date(5), 5000n],
    from: [point, { x: 1 }],
    to: ['Point', { x: 2 }],
  };
  const column = (pick) => Object.fromEntries(Object.entries(cases).map(([name, own]) => [name, pick(own)]));
  const { space, logger, errors } = loggerIn(t, { values: column(([type]) => type) });
  t.true(
    logger.log(
      { user: 'u' },
      column(([, value]) => value),
      { time: START, payload: { session_id: 12 } },
    ),
    errors[0]?.message,
  );
  await logger.close();

  const group = {
    name: 'g',
    source: [{ user: 'u', ts: new Date(0), flag: true }],
    keys: ['user'],
    time: 'ts',
    columns: ['flag'],
  };
  await checkConsistency({ name: 'j', groups: [group] }, space.path('logs'), { out: space.path('out') });
  const [row] = (await Table.from(space.path('out/j_logged'))).rows();
  t.like(row, { user: 'u', session_id: '12', query_source: 'online', ts_millis: BigInt(START) });
  for (const [name, own] of Object.entries(cases)) t.deepEqual(row[name], own.at(-1), name);
});

test('the sample is the keys that the rule names', async (t) => {
  const keys = { type: 'record', name: 'Key', fields: [{ name: 'user', type: 'string' }] };
  for (const samplePercent of [0, 0.5, 37, 100]) {
    const { logger } = loggerIn(t, { keys, samplePercent });
    const users = Array.from({ length: 5000 }, (_, index) => `user-${index}`);
    const expected = users.filter((user) => {
      const h = createHash('md5')
        .update(Uint8Array.of(2 * user.length))
        .update(user)
        .digest()
        .readBigInt64BE();
      return samplePercent > 0 && (h < 0n ? -h : h) % 100_000n <= samplePercent * 1000;
    });
    t.deepEqual(
      users.filter((user) => logger.log({ user }, { f: 1 })),
      expected,
    );
    await logger.close();
    t.like(logger.stats, { written: expected.length, skipped: 5000 - expected.length, buffered: 0 });
  }
});

test('requests go into the folder of their day and name', async (t) => {
  const { logger, logged, space } = loggerIn(t, { name: '../a b', type: 'groupBy' });
  for (const time of [START - 1, START, START + DAY - 1]) logger.log({ user: 'u' }, { f: 1 }, { time });
  await logger.flush();
  t.deepEqual(
    space.list('logs').filter((name) => /join_name=[^/]*$/.test(name)),
    ['ds=2025-08-10/join_name=%2E.%2Fa%20b', 'ds=2025-08-11/join_name=%2E.%2Fa%20b'],
  );
  t.like(
    await logged(),
    Array.from({ length: 3 }, () => ({ join_name: '../a b', type: 'groupBy', value_bytes: Uint8Array.of(2, 2) })),
  );
});

test('a request that does not fit is reported and counted, and never throws', async (t) => {
  const { logger, errors, logged } = loggerIn(t);
  const bad = [
    [{ user: 5 }, {}],
    [{ user: '\ud800' }, {}],
    [{ user: 'u' }, { f: 2 ** 53 }],
    [{ user: 'u' }, null],
    [{}, {}, { time: 'soon' }],
    [{}, {}, { payload: { type: 'x' } }],
  ];
  t.false(bad.some((request) => logger.log(...request)));
  t.is(errors[2].message, 'field "f": 9007199254740992 is not a long. Beyond 2^53, pass a bigint.');
  t.true(logger.log({ user: 'u' }, { f: 1 }));
  await logger.close();
  t.deepEqual([errors.length, logger.stats.invalid, (await logged()).length], [6, 6, 1]);
  t.false(loggerIn(t, { onError: () => JSON.parse('') }).logger.log(null, null));
});

test('a full buffer drops and counts, and a half-full one is written', async (t) => {
  const { logger, logged } = loggerIn(t, { maxBufferSize: 10_000 });
  for (let f = 0; f < 100; f++) logger.log({ user: 'u' }, { f });
  const { buffered, dropped } = logger.stats;
  t.true(buffered > 0 && dropped > 0 && buffered + dropped === 100);
  while (logger.stats.buffered > 0) await sleep(5);
  t.is((await logged()).length, buffered);
});

test('after a failed write the requests wait, and are written once', async (t) => {
  const { logger, errors, logged, space } = loggerIn(t, { flushInterval: 5 });
  space.write('logs', 'a file in the way');
  logger.log({ user: 'u' }, { f: 1 });
  while (errors.length < 2) await sleep(5);
  await t.throwsAsync(logger.flush(), { code: 'IO' });
  rmSync(space.path('logs'));
  await logger.close();
  t.is((await logged()).length, 1);
});

test('a process that ends by itself writes what waits', async (t) => {
  const out = workspace(t).path('logs');
  const input = `import { QueryLogger } from 'featureloop';
    new QueryLogger({ out: ${JSON.stringify(out)}, name: 'j', keys: { k: 'int' }, values: { v: 'int' } }).log({ k: 1 }, {});`;
  t.like(await run(process.execPath, ['--input-type=module'], { input }), { status: 0, stderr: '' });
  t.is((await Table.from(out)).numRows, 1);
});

test('a wrong schema is refused at the start', (t) => {
  t.throws(() => loggerIn(t, { values: { f: 'flaot' } }), { message: /field "f".*Did you mean "float"/ });
  t.throws(() => loggerIn(t, { values: { f: ['int', 'string'] } }), { message: /one type beside null/ });
  t.throws(() => loggerIn(t, { samplePercent: 101 }), { code: 'INVALID_OPTION' });
});
