import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

import test from 'ava';
import { checkConsistency, decodeMplogToFile, QueryLogger, Table } from 'featureloop';

import { DAY, expectedFeatures, HOUR, MINUTE, START } from './helpers/backfill.js';
import { FIRST_TIME, frame, makeLog, run, SCHEMA, workspace } from './helpers/index.js';
import { chance } from './helpers/random.js';

const VALUES = { amount_count_1h: 'long', amount_sum_1d: 'double', tier: 'int' };

/** A service that logs what it serves. `faults` change how each group is served, and the join knows nothing of them. */
async function shop(t, { days = 2, requests = 1500, ...faults } = {}) {
  const [space, { below, times }] = [workspace(t), chance(days)];
  const time = () => START + below(days * DAY);
  const spend = {
    name: 'spend',
    source: times(3000, () => ({ user: below(10), ts: new Date(time()), amount: below(4000) / 4 })),
    aggregations: [
      { operation: 'count', column: 'amount', windows: ['1h'] },
      { operation: 'sum', column: 'amount', windows: ['1d'] },
    ],
  };
  const profile = {
    name: 'profile',
    source: times(10 * (days + 2), (row) => ({
      user: row % 10,
      ts: new Date(START + (Math.floor(row / 10) - 2) * DAY),
      tier: row,
    })),
    accuracy: 'snapshot',
    columns: ['tier'],
  };
  const logger = new QueryLogger({ out: space.path('logs'), name: 'checkout', keys: { user: 'int' }, values: VALUES });
  for (const [user, at] of times(requests, () => [below(11), time()])) {
    const served = [spend, profile].map((group) => expectedFeatures({ ...group, ...faults[group.name] }, user, at));
    logger.log({ user }, Object.assign({}, ...served), { time: at, payload: { session_id: `s${at}` } });
  }
  await logger.close();
  const groups = [];
  for (const group of [spend, profile]) {
    await (await Table.from(group.source)).write(space.path(`${group.name}.parquet`));
    groups.push({ ...group, source: `${group.name}.parquet`, keys: ['user'], time: 'ts' });
  }
  const writeJoin = (change) =>
    space.write(
      'join.json',
      JSON.stringify({ name: 'checkout', groups: groups.map((group) => ({ ...group, ...change?.[group.name] })) }),
    );
  const check = (options) =>
    checkConsistency(space.path('join.json'), space.path('logs'), { out: space.path('out'), ...options });
  writeJoin();
  return { space, check, writeJoin };
}

const differing = ({ features }) =>
  Object.keys(features).filter((name) => features[name].mismatch + features[name].missing + features[name].extra > 0);

test('a run with no fault reports none', async (t) => {
  const { space, check } = await shop(t);
  const summary = await check({ estimateLag: true });
  t.deepEqual(differing(summary), []);
  t.like(summary, {
    rows: { logged: 1500 },
    groups: { amount_count_1h: 'spend', amount_sum_1d: 'spend', tier: 'profile' },
    onlyLogged: [],
    lags: { spend: { seconds: 0, rateWithout: 0 }, profile: { seconds: 0, rateWithout: 0 } },
  });
  const rows = (await Table.from(space.path('out/checkout_comparison'))).rows();
  t.is(
    rows.filter((row) => row.tier_logged === row.tier_backfilled && row.session_id === `s${row.ts_millis}`).length,
    1500,
  );
});

test('a lag of five minutes is found, and mismatches fall to zero with it', async (t) => {
  const { space, check, writeJoin } = await shop(t, { spend: { lag: '5m' } });
  const { stderr } = await space.run('consistency --join join.json --logs logs --out out --estimate-lag');
  t.regex(
    stderr,
    /Group spend fits best with a lag of (4 min \d+ s|5 min( \d+ s)?): [\d.]+% of its values differ without it, and 0% with it/,
  );
  const summary = await check({ estimateLag: true });
  t.deepEqual(differing(summary), ['amount_count_1h', 'amount_sum_1d']);
  t.true(Math.abs(summary.lags.spend.seconds - 300) <= 60 && summary.lags.spend.rateWithout > 0.2);
  writeJoin({ spend: { lag: `${summary.lags.spend.seconds}s` } });
  t.deepEqual(differing(await check()), []);
});

test('a late daily upload shows in the hours after midnight only', async (t) => {
  const { space, check } = await shop(t, { profile: { lag: '3h' } });
  const summary = await check({ estimateLag: true });
  t.deepEqual(differing(summary), ['tier']);
  t.true(Math.abs(summary.lags.profile.seconds - 3 * 3600) < 600);
  const metrics = (await Table.from(space.path('out/checkout_consistency_metrics/ds=*'))).rows();
  const off = metrics.filter(({ metric_name, number }) => metric_name === 'mismatch' && number > 0);
  t.deepEqual(
    off.map((row) => `${row.group_by_name} ${row.hr_minute}`),
    [0, 1, 2, 0, 1, 2].map((hour) => `profile 0${hour}:00`),
  );
});

const contents = (space, folder) =>
  space
    .list(folder)
    .filter((name) => statSync(space.path(`${folder}/${name}`)).isFile())
    .map((name) => [name, readFileSync(space.path(`${folder}/${name}`), 'base64')]);

test('a rerun does only the days that are new, and gives what one run gives', async (t) => {
  const { space, check } = await shop(t, { days: 3, spend: { lag: '5m' } });
  t.like(await check({ runDs: '2025-08-12' }), { daysRun: ['2025-08-11', '2025-08-12'] });
  t.deepEqual((await check()).daysRun, ['2025-08-13']);
  t.deepEqual((await check()).daysRun, []);
  await check({ out: space.path('whole') });
  t.deepEqual(contents(space, 'out'), contents(space, 'whole'));
  t.is((await check({ tolerance: 1 })).daysRun.length, 3);
});

test('a run that is killed half-way and run again gives what an unbroken one gives', async (t) => {
  const { space, check } = await shop(t, { days: 30, requests: 3000 });
  const onStart = async (child) => {
    while (!existsSync(space.path('out/checkout_consistency_metrics/ds=2025-08-13'))) await sleep(1);
    child.kill('SIGKILL');
  };
  t.like(await space.run('consistency --join join.json --logs logs --out out', { onStart }), { signal: 'SIGKILL' });
  const { daysRun } = await check();
  t.true(daysRun.length > 0 && daysRun.length < 30);
  await check({ out: space.path('whole') });
  t.deepEqual(contents(space, 'out'), contents(space, 'whole'));
});

const GROUP = {
  name: 'g',
  source: [{ user: 1, ts: new Date(START), a: 1, b: 2 }],
  keys: ['user'],
  time: 'ts',
  columns: ['a', 'b'],
};
const JOIN = { name: 'j', groups: [GROUP] };

test('versions of a schema are united by name, and a group is checked alone', async (t) => {
  const space = workspace(t);
  for (const [name, type, values] of [
    ['j', 'join', { a: 'int' }],
    ['j', 'join', { b: 'long', a: 'long' }],
    ['g', 'groupBy', { b: 'int' }],
    ['other', 'join', { a: 'string' }],
  ]) {
    const logger = new QueryLogger({ out: space.path('logs'), name, type, keys: { user: 'long' }, values });
    logger.log({ user: 1 }, { a: name === 'other' ? 'x' : 1, b: 2 }, { time: START + HOUR });
    await logger.close();
  }
  const check = (options) => checkConsistency(JOIN, space.path('logs'), { out: space.path('out'), ...options });
  t.like(await check(), { features: { a: { total: 2, mismatch: 0, missing: 0 }, b: { missing: 0.5 } } });
  t.like(await check({ group: 'g' }), { join: 'g', features: { b: { total: 1, mismatch: 0 } }, onlyBackfilled: ['a'] });
});

const record = (name, ...fields) =>
  JSON.stringify({ type: 'record', name, fields: fields.map((field) => ({ name: field, type: 'int' })) });
const CHRONON = {
  'schemas.json': JSON.stringify({
    'x+/=': { key_schema: record('Key', 'user'), value_schema: record('Value', 'g_a', 'g_b') },
  }),
  'logs.csv': [
    'key_base64,value_base64,ts_millis,name,schema_hash',
    ...['AgQ=', 'AgY=', 'Ag=='].map((value) => `Ag==,${value},${START + MINUTE},j,x+/=`),
  ].join('\n'),
};

test("Chronon's logs are read, and an undecodable row is named or set aside", async (t) => {
  const space = workspace(t, CHRONON);
  const check = (options) =>
    checkConsistency(JOIN, space.path('logs.csv'), {
      out: space.path('out'),
      schemas: space.path('schemas.json'),
      ...options,
    });
  await t.throwsAsync(check({ schemas: undefined }), {
    code: 'SCHEMA_NOT_FOUND',
    message: /line 2.*x\+\/=.*--schemas/,
  });
  await t.throwsAsync(check(), { code: 'DECODE_FAILED', message: /logs\.csv, line 4, column "value_base64"/ });
  t.like(await check({ onError: 'quarantine' }), {
    quarantined: 1,
    features: { g_a: { total: 2, mismatch: 0 }, g_b: { mismatch: 0.5 } },
  });
  t.regex(space.read(`out/${space.list('out').find((name) => name.endsWith('.jsonl'))}`), /"line":4.*Ag==,Ag==/);
});

test('decoded inference logs are logs too', async (t) => {
  const space = workspace(t, {
    'a.log': frame([makeLog([0.1, 0.2].map((ctr, id) => ({ entity_id: `e${id}`, ctr, title: 't', orders: 1n })))]),
  });
  await decodeMplogToFile(space.path('a.log'), { schema: SCHEMA, output: space.path('served.parquet') });
  const source = [0.1, 0.25].map((ctr, id) => ({ item: `e${id}`, at: FIRST_TIME - 1n, ctr }));
  const join = {
    name: 'ranker',
    groups: [{ name: 'items', source, keys: { entity_id: 'item' }, time: 'at', columns: ['ctr'] }],
  };
  const summary = await checkConsistency(join, space.path('served.parquet'), { out: space.path('out') });
  t.like(summary, { features: { ctr: { total: 2, mismatch: 0.5 } }, onlyLogged: ['orders', 'title'] });
});

test('logs of another name are not taken for a clean run', async (t) => {
  const space = workspace(t, CHRONON);
  await t.throwsAsync(checkConsistency({ ...JOIN, name: 'jj' }, space.path('logs.csv'), { out: space.path('out') }), {
    message: /no rows of the join "jj"/,
  });
});

test('the example service logs its fetches, and its join finds its lag', async (t) => {
  const example = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
  const space = workspace(t, {
    'examples/service/checkout.yaml': readFileSync(example('examples/service/checkout.yaml')),
  });
  const onStart = async (child) => {
    const url = `${(await once(child.stdout, 'data'))[0].trim()}/?user=u1`;
    await fetch(`${url}&amount=5`, { method: 'POST' });
    for (const wait of [10, 2100]) await sleep(wait).then(() => fetch(url));
    child.kill('SIGINT');
  };
  await run(process.execPath, [example('dist/examples/service/server.js')], {
    cwd: space.path(),
    env: { PORT: '0' },
    onStart,
  });
  const { stderr } = await space.run(
    'consistency --join examples/service/checkout.yaml --logs out/service/query_logs -o checks --estimate-lag',
  );
  t.regex(stderr, /Compared 2 features on 2 rows.*Group spend.*(and 0% with it|no lag)/s);
});
