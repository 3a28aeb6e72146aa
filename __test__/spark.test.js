import { cpSync, existsSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

import ava from 'ava';
import { QueryLogger, readKafka, Table } from 'featureloop';

import { hasJava } from '../dist/tools/jars.js';
import { Broker } from '../dist/tools/kafka.js';
import { hasPython } from '../dist/tools/python.js';
import { Cluster } from '../dist/tools/spark.js';
import { installWheel } from '../dist/tools/wheel.js';
import { DAY, START } from './helpers/backfill.js';
import {
  CLI,
  entities,
  frame,
  jsonLines,
  makeLog,
  registry,
  run,
  SCHEMA,
  sendSchema,
  testWith,
  workspace,
} from './helpers/index.js';
import { byKey, entitiesIn, metadataOf } from './helpers/push.js';
import { chance } from './helpers/random.js';

const test = testWith(ava, 'Java, Maven or Python, which Spark needs,', hasJava && hasPython);
const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));

let cluster;
test.before(async () => void (cluster = await Cluster.start()));
test.after.always(() => cluster?.stop());

const lines = (rows) => rows.map((row) => JSON.stringify(row)).join('\n');
const text = (row) => JSON.stringify(row, (_, value) => (typeof value === 'bigint' ? `${value}n` : value));
const onSpark = (space, command, options) =>
  space.run(`${command} --spark-master ${cluster.master}`, {
    env: { ...process.env, ...cluster.variables },
    ...options,
  });

/** Runs a command on one machine and on Spark. In it, `@` stands for `one` and then for `spark`. */
async function both(t, space, command, options) {
  const [one, spark] = [
    await space.run(command.replaceAll('@', 'one')),
    await onSpark(space, command.replaceAll('@', 'spark'), options),
  ];
  t.deepEqual([one.status, spark.status], [0, 0], one.stderr + spark.stderr);
  t.notRegex(space.list().join(), /\.partial/);
  return [one, spark];
}

/** The same columns, and the same rows in any order. */
async function assertSameTables(t, space, name) {
  const [one, spark] = await Promise.all(
    ['one', 'spark'].map((side) => Table.from(space.path(name.replace('@', side)))),
  );
  t.true(one.numRows > 0);
  t.deepEqual(spark.schema, one.schema);
  t.deepEqual(spark.rows().map(text).toSorted(), one.rows().map(text).toSorted());
}

/** Sketches may differ within their error, and examples are a sample. */
function exactPartOf(summary) {
  const isExact = (name, value) => (/histogram|^examples|^nullExamples/i.test(name) ? undefined : value);
  return JSON.parse(summary, isExact);
}

const layoutOf = (space, folder) => [...new Set(space.list(folder).map((name) => name.replace(/part-\d+/, 'part')))];

test.serial('decode fetches each schema once, and gives one file with one quarantine', async (t) => {
  const other = { schema: [...SCHEMA, { name: 'rank', type: 'UINT64' }], version: 2 };
  const space = workspace(t, {
    'logs/a.log': frame([makeLog(entities(300)), makeLog().subarray(0, 40)]),
    'logs/b.log': frame([makeLog([{ ...entities(1)[0], rank: 2n ** 63n }], other), makeLog().subarray(0, 30)], 16_384),
  });
  const { inferenceHost, requests } = await registry(t, (response, { version }) =>
    sendSchema(response, version === '2' ? other.schema : SCHEMA),
  );
  const [one, spark] = await both(
    t,
    space,
    `decode logs --inference-host ${inferenceHost} --on-error quarantine -o @.parquet`,
  );
  await assertSameTables(t, space, '@.parquet');
  t.is(space.read('spark.parquet.quarantine.jsonl'), space.read('one.parquet.quarantine.jsonl'));
  t.is(spark.stderr, one.stderr.replaceAll('one.', 'spark.'));
  t.is(requests.length, 4);
});

test.serial('proto reads a Delta table or files, and writes a folder', async (t) => {
  const space = workspace(t, { 'user.proto': 'syntax = "proto3"; message User { int32 id = 1; }' });
  cpSync(pathOf('fixtures/delta/checkpointed'), space.path('table'), { recursive: true });
  await both(
    t,
    space,
    'proto encode table --proto user.proto --message User --ignore-unknown-columns --output-format parquet -o @',
  );
  await assertSameTables(t, space, '@');
  t.deepEqual(space.list('spark'), ['_SUCCESS', 'part-00000.parquet', 'part-00001.parquet']);
});

test.serial('history gives the same folder, although a worker is killed while it runs', async (t) => {
  const space = workspace(t);
  await space.run('mock history --customers 300 --days 20');
  space.write(
    'data/clicks/late.jsonl',
    '{"customer_id":1,"item_id":9000000000,"click_time":"2025-08-10T00:00:00Z"}\n{"customer_id":1}',
  );
  let wasKilled = false;
  // Once a shard has been written, so that the worker has scattered rows to lose.
  const onStart = async (child) => {
    const hasPart = () =>
      readdirSync(space.path('spark'), { recursive: true }).some((name) => name.endsWith('_SUCCESS'));
    while (
      child.exitCode === null &&
      !(
        existsSync(space.path('spark')) &&
        (await Promise.resolve()
          .then(hasPart)
          .catch(() => false))
      )
    )
      await sleep(20);
    wasKilled = child.exitCode === null;
    cluster.killWorker();
  };
  await both(t, space, 'history --max-actions 20 --with-times --shuffle-partitions 24 --no-run-folder -o @', {
    onStart,
  });
  await cluster.addWorker();
  t.true(wasKilled);
  await assertSameTables(t, space, '@');
  t.deepEqual(layoutOf(space, 'spark'), layoutOf(space, 'one'));
  t.deepEqual(JSON.parse(space.read('spark/_quality.json')), JSON.parse(space.read('one/_quality.json')));
  t.is(space.read('spark/_quarantine_clicks/part-00000.jsonl'), space.read('one/_quarantine_clicks/part-00000.jsonl'));
});

test.serial('compare gives the same metrics, where the sides have keys and times of different types', async (t) => {
  const [space, { below, times }] = [workspace(t), chance(1)];
  const rows = times(3000, (id) => ({
    id,
    flag: id % 2 === 0,
    ts: new Date(START + below(2 * DAY)),
    ctr: below(100) / 7,
    tags: [below(3)],
  }));
  await (await Table.from(rows.slice(0, 1500))).write(space.path('logged/a.parquet'));
  await (await Table.from(rows.slice(1500))).write(space.path('logged/b.parquet'));
  const offline = rows
    .slice(20)
    .map(({ id, flag, ts, ctr }) =>
      [`${id}.0`, flag ? 'TRUE' : '0', `${ts.toISOString().slice(0, 19)}Z`, id % 9 ? ctr : ''].join(),
    );
  space.write('offline.csv', ['id,flag,ts,ctr', ...offline, '1,0,never,1'].join('\n'));
  await both(
    t,
    space,
    'compare --logged logged --backfilled offline.csv --keys id,flag --time ts --on-error quarantine --shuffle-partitions 20 -o @',
  );
  t.deepEqual(exactPartOf(space.read('spark/summary.json')), exactPartOf(space.read('one/summary.json')));
  t.like(JSON.parse(space.read('spark/summary.json')), { rows: { logged: 3000, loggedWithoutPartner: 20 } });
  t.deepEqual(space.list('spark'), space.list('one'));
});

test.serial('consistency gives the same tables, for groups with different keys', async (t) => {
  const [space, { below, times }] = [workspace(t), chance(2)];
  const time = () => START + below(2 * DAY);
  const groups = ['user', 'shop'].map((key) => {
    space.write(`${key}.jsonl`, lines(times(500, () => ({ [key]: below(9), ts: new Date(time()), n: below(9) }))));
    return {
      name: key,
      source: `${key}.jsonl`,
      keys: [key],
      time: 'ts',
      aggregations: [{ operation: 'count', name: key, windows: ['1h'] }],
    };
  });
  space.write('join.json', JSON.stringify({ name: 'j', groups }));
  // Only the second has the shops' feature, and it logs one key.
  for (const [values, users] of [
    [{ user_1h: 'long' }, 10],
    [{ user_1h: 'long', shop_1h: 'long' }, 1],
  ]) {
    const logger = new QueryLogger({ out: space.path('logs'), name: 'j', keys: { user: 'int', shop: 'int' }, values });
    times(200, () =>
      logger.log(
        { user: below(users), shop: below(9) },
        Object.fromEntries(Object.keys(values).map((name) => [name, below(2)])),
        { time: time() },
      ),
    );
    await logger.close();
  }
  await both(t, space, 'consistency --join join.json --logs logs --estimate-lag --shuffle-partitions 3 -o @');
  for (const table of ['logged', 'comparison']) await assertSameTables(t, space, `@/j_${table}`);
  const [one, spark] = ['one', 'spark'].map((side) =>
    exactPartOf(space.read(`${side}/j_consistency_metrics/summary.json`)),
  );
  t.deepEqual(spark, one);
  t.regex((await space.run('consistency --join join.json --logs logs -o spark')).stderr, /No day was new/);
});

test.serial('push joins, withholds and skips the same entities, and sends them to Kafka', async (t) => {
  const ids = Array.from({ length: 500 }, (_, id) => id);
  const space = workspace(t, {
    'm.json': JSON.stringify(metadataOf({ ages: { age: ['Int8', '0'] }, 'bios.jsonl': { bio: ['String', '?'] } })),
    'ages/ts=1/a.csv': `id,age\n${ids.map((id) => `${id},${id % 2}`).join('\n')}`,
    'bios.jsonl': lines([...ids.slice(100).map((id) => ({ id, bio: `b${id}` })), { bio: 'of nobody' }]),
  });
  await space.run('push --metadata m.json -o earlier.parquet');
  space.write('ages/ts=2/a.csv', `id,age\n${ids.map((id) => `${id},${id === 200 ? 999 : id % 3}`).join('\n')}`);
  const broker = await Broker.start();
  t.teardown(() => broker.stop());
  await Promise.all(['one', 'spark'].map((topic) => broker.createTopic(topic, 2)));
  const flags = `--on-error quarantine --changed-since earlier.parquet --save-snapshot @-all.parquet -o @.parquet`;
  const [one, spark] = await both(
    t,
    space,
    `push --metadata m.json ${flags} --kafka-bootstrap-servers ${broker.servers} --kafka-topic @`,
  );
  const entitiesOf = async (input) => byKey(entitiesIn((await Table.from(input)).column('value')));
  for (const name of ['.parquet', '-all.parquet'])
    t.deepEqual(await entitiesOf(space.path(`spark${name}`)), await entitiesOf(space.path(`one${name}`)));
  t.deepEqual(
    await entitiesOf(readKafka(`kafka://${broker.servers}/spark`, { untilEnd: true })),
    await entitiesOf(space.path('one.parquet')),
  );
  t.deepEqual(
    jsonLines(space.read('spark.parquet.quarantine.jsonl')),
    jsonLines(space.read('one.parquet.quarantine.jsonl')),
  );
  const counts = ({ stderr }) => /Read ages at 2\.\n(.* entities) in .*?;(.*)/.exec(stderr).slice(1);
  t.deepEqual(counts(spark), counts(one));
});

test.serial('bad input gets the message that it gets on one machine, and leaves nothing', async (t) => {
  const space = workspace(t, { 'a.csv': 'id,ts,x\n1,2025-01-01,1\n2,never,1\n' });
  const command = 'compare --logged a.csv --backfilled a.csv --keys id --time ts -o out';
  const [one, spark] = [await space.run(command), await onSpark(space, command)];
  t.regex(one.stderr, /a\.csv, line 3/);
  t.deepEqual(spark, one);
  t.deepEqual(space.list(), ['a.csv']);
});

ava('a missing Spark says how to install it', async (t) => {
  const space = workspace(t, { 'a.csv': 'id,x\n1,1\n' });
  const { status, stderr } = await space.run(
    'compare --logged a.csv --backfilled a.csv --keys id --spark-master local',
    { env: { PATH: space.path() } },
  );
  t.is(status, 1);
  t.regex(stderr, /^error: cannot run spark-submit\. Install .*pip install pyspark/);
});

test.serial('the functions of DataFrames pass their own tests, from the wheel', async (t) => {
  const [space, broker] = [workspace(t), await Broker.start()];
  t.teardown(() => broker.stop());
  await broker.createTopic('streamed', 1);
  const variables = {
    PYTHONPATH: await installWheel(space.path()),
    FEATURELOOP_COMMAND: CLI,
    KAFKA_SERVERS: broker.servers,
    PYTHONDONTWRITEBYTECODE: '1',
  };
  const { status, stdout } = await run(
    cluster.installation.python,
    ['-m', 'pytest', '-q', '--tb=short', '-p', 'no:cacheprovider', pathOf('../spark/tests')],
    { cwd: space.path(), env: { ...process.env, ...cluster.variables, ...variables } },
  );
  t.is(status, 0, stdout);
});
