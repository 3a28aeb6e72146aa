import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';

import test from 'ava';
import { OnlineFeatureStoreClient, Table } from 'featureloop';

import { jsonLines, workspace } from './helpers/index.js';
import { byKey, entitiesIn, metadataOf, Query } from './helpers/push.js';
import { chance } from './helpers/random.js';

const fixture = (name) => fileURLToPath(new URL(`fixtures/push/${name}`, import.meta.url));
const messagesIn = async (path) => [...(await Table.from(path)).column('value')];

for (const { name, metadata, args, expected } of JSON.parse(readFileSync(fixture('cases.json')))) {
  test(`the bytes of ${name} are the Python client's`, async (t) => {
    const space = workspace(t);
    t.like(await space.run(['push', '--metadata', fixture(metadata), ...args, '-o', 'out.parquet']), { status: 0 });
    const theirs = jsonLines(readFileSync(fixture(expected), 'utf8')).map(({ value }) => Buffer.from(value, 'base64'));
    // A join gives entities in another order, so they are put in theirs, and the messages are made again.
    const client = new OnlineFeatureStoreClient({
      metadata: fixture(metadata),
      fgsToConsider: args[0] === '--feature-groups' ? args[1].split(',') : undefined,
    });
    const [order, joined] = [entitiesIn(theirs).map(({ key }) => key), await client.readSources()];
    const keyOf = (row) => [row.user_id, row.category ?? []].flat().join('|');
    const tables = joined.rows().toSorted((a, b) => order.indexOf(keyOf(a)) - order.indexOf(keyOf(b)));
    const remade = await client.generateProtobufMessages(tables, {
      intraBatchSize: Query.decode(theirs[0]).data.length,
    });
    t.deepEqual(
      [...remade.column('value')].map((value) => Buffer.from(value)),
      theirs,
    );
    t.deepEqual(
      [...remade.column('intra_batch_id')],
      theirs.map((_, index) => BigInt(index)),
    );
    t.deepEqual(byKey(entitiesIn(await messagesIn(space.path('out.parquet')))), byKey(entitiesIn(theirs)));
  });
}

function job(t, sources, files, keys) {
  const space = workspace(t, { 'metadata.json': JSON.stringify(metadataOf(sources, keys)), ...files });
  const [client, output] = [
    new OnlineFeatureStoreClient({ metadata: space.path('metadata.json') }),
    space.path('out.parquet'),
  ];
  const push = async (options) => {
    const summary = await client.push({ output, onWarning: () => {}, ...options });
    return { ...summary, sent: byKey(entitiesIn(await messagesIn(output))).map(({ label: _, ...entity }) => entity) };
  };
  return { space, client, push };
}

const TWO = { 'a.csv': { age: ['Int8', '-1'] }, 'b.csv': { city: ['String', 'none'] } };

test('sources are outer-joined, and nulls take the default', async (t) => {
  const { push, client, space } = job(t, TWO, {
    'a.csv': 'id,age\n1,30\n2,\n1,30\n,40\n',
    'b.csv': 'ID;city\n2;007\n3;Goa\n',
  });
  t.like(await push(), {
    sent: [
      { key: '1', age: 30, city: 'none' },
      { key: '2', age: -1, city: '007' },
      { key: '3', age: -1, city: 'Goa' },
    ],
    rowsIn: 6,
    quarantined: 1,
    features: [
      { feature: 'age', values: 3, defaults: 2 },
      { feature: 'city', defaults: 1 },
    ],
  });
  t.like(jsonLines(space.read('out.parquet.quarantine.jsonl')), [
    { place: { line: 5 }, reason: 'the record has no key' },
  ]);
  const joined = await client.readSources({ quarantine: space.path('bad.jsonl'), onWarning: () => {} });
  t.deepEqual(
    joined.schema.map(({ name }) => name),
    ['id', 'a_csv___int8___age', 'b_csv___string___city'],
  );
});

test('each entity gets its own messages, and keys are text', async (t) => {
  const sources = { 'a.jsonl': { age: ['Int8', '0'], stock: ['Bool', 'false', 'item'] } };
  const { push, space } = job(
    t,
    sources,
    { 'a.jsonl': '{"id":7.0,"sku":"é","day":"x","age":1,"stock":true}\n{"id":7.5,"sku":"é","day":"y","age":2}' },
    { user: ['id'], item: ['sku', 'day'] },
  );
  t.like(await push(), { messages: 2 });
  t.deepEqual(entitiesIn(await messagesIn(space.path('out.parquet'))), [
    { label: 'item', key: 'é|x', stock: true },
    { label: 'item', key: 'é|y', stock: false },
    { label: 'user', key: '7', age: 1 },
    { label: 'user', key: '7.5', age: 2 },
  ]);
});

test('two different rows of a key are shown, unless an order picks one', async (t) => {
  const { push } = job(t, TWO, {
    'a.csv': 'id,age,at\n1,31,2025-08-02\n1,30,2025-08-01\n1,29,\n',
    'b.csv': 'id,city\n1,Goa\n',
  });
  await t.throwsAsync(push(), {
    message: /a\.csv: there are two rows for id "1", and "int8\.age" is 31 in one and 29 in the other.*--order-by/,
  });
  await t.throwsAsync(push({ orderBy: 'when' }), { message: /no source has the column "when"/ });
  t.like(await push({ orderBy: 'at' }), { sent: [{ age: 31 }] });
});

for (const [type, value, message] of [
  ['Int8', 300, '300 does not fit INT8'],
  ['Uint32', -1, '-1 does not fit UINT32'],
  ['Uint64', -1, '"-1" is out of range'],
  ['Int64', 1.5, '"1.5" is not a whole number'],
  ['FP16', 1e6, '1000000.0 does not fit FP16'],
  ['FP8E4M3', 500, '500.0 does not fit FP8E4M3'],
  ['FP32', 1e39, 'does not fit FP32'],
  ['Bool', 2, '"2" is neither true nor false'],
  ['FP32Vector', [1, null], 'the vector holds a null'],
  ['Int16Vector', [1, 40_000], '40000 does not fit INT16'],
]) {
  test(`${JSON.stringify(value)} is no ${type}`, async (t) => {
    const { push } = job(
      t,
      { 'a.jsonl': { f: [type, '0'] } },
      { 'a.jsonl': `{"id":"u1"}\n{"id":"u2","f":${JSON.stringify(value)}}` },
    );
    const error = await t.throwsAsync(push());
    t.like(error, { line: 2, feature: `${type.toLowerCase()}.f` });
    t.true(error.reason.startsWith('for id "u2", ') && error.reason.endsWith(message), error.reason);
  });
}

test('an entity with a row in quarantine is not sent with defaults in its place', async (t) => {
  const { push } = job(t, TWO, { 'a.csv': 'id,age\n1,300\n2,20\n', 'b.csv': 'id,city\n1,Goa\n' });
  t.like(await push({ onError: 'quarantine' }), { sent: { length: 1, 0: { key: '2' } }, quarantined: 1, withheld: 1 });
});

for (const [features, message] of [
  [{ agee: ['Int8', '0'] }, /a\.csv, feature "int8\.agee": the table has no column "agee"\. Did you mean "age"/],
  [{ age: ['Int8', 'none'] }, /feature "int8\.age": the default "none" is no DataTypeInt8/],
  [{ age: ['Int8Vector', '[1,200]'] }, /200 does not fit INT8/],
  [{ age: ['Int9', '0'] }, /no type "DataTypeInt9"\. Did you mean "INT8"/],
  [{ age: ['Int8', '0', 'shop'] }, /no list of keys for the entity "shop"/],
]) {
  test(`a mistake in the metadata stops the run: ${message.source}`, async (t) => {
    const { push, space } = job(t, { 'a.csv': features }, { 'a.csv': 'id,age\n1,30\n' });
    await t.throwsAsync(push(), { message });
    t.deepEqual(space.list(), ['a.csv', 'metadata.json']);
  });
}

test('a source is read at its latest partition, a named one, or day by day', async (t) => {
  const days = ['2025-08-09', '2025-08-10', '2025-08-11'];
  const files = days.flatMap((day, age) => [
    [`a/ts=${day}/p.csv`, `id,age\n1,${age}\n`],
    [`lake/db.db/users/process_date=${day}/p.csv`, `id,city\n1,c${age}\n`],
  ]);
  const { push, space } = job(t, { a: TWO['a.csv'], 'db.users': TWO['b.csv'] }, Object.fromEntries(files));
  await t.throwsAsync(push(), { message: /--warehouse DIR, or --table db\.users=PATH/ });
  t.like(await push({ warehouse: space.path('lake') }), {
    sent: [{ age: 2, city: 'c2' }],
    partitions: { 'db.users': days[2] },
  });
  t.like(await push({ tables: { 'db.users': space.path('lake/db.db/users') }, partition: days[0] }), {
    sent: [{ age: 0, city: 'c0' }],
  });

  const backfill = (to) =>
    space.run(`push --metadata metadata.json --warehouse lake --from ${days[1]} --to ${to} -o days/{date}.parquet`);
  t.regex((await backfill('2025-08-12')).stderr, /no partition ts=2025-08-12\. The latest is 2025-08-11/);
  t.false(space.list().includes('days'));
  t.regex((await backfill(days[2])).stderr, /4 rows made 2 entities in 2 messages/);
  t.like(entitiesIn(await messagesIn(space.path('days'))), [{ city: 'c1' }, { city: 'c2' }]);
});

test('a dry run reports, and writes nothing', async (t) => {
  const { space } = job(t, TWO, { 'a.csv': 'id,age\n1,30\n,5\n', 'b.csv': 'id,city\n1,Goa\n2,Agra\n' });
  const { stdout, stderr } = await space.run('push --metadata metadata.json --dry-run -o out.parquet');
  t.regex(stdout, /user +int8 +age +50%\nuser +string +city +0%/);
  t.regex(stderr, /4 rows made 2 entities in 1 message, \d+ B\.\n1 row would go to quarantine/);
  t.deepEqual(space.list(), ['a.csv', 'b.csv', 'metadata.json']);
});

test('only what changed is sent, whatever order the metadata has', async (t) => {
  const sources = {
    'a.csv': { age: ['Int8', '0'], taste: ['FP16Vector', '0,0'] },
    'b.csv': { visits: ['Int8', '0'], city: ['String', ''] },
  };
  const { space } = job(t, sources, {
    'a.csv': 'id,age,taste\n1,3,"[1,2]"\n2,4,\n3,5,\n',
    'b.csv': 'id,visits,city\n1,7,Goa\n2,8,Goa\n',
  });
  const sent = async (flags = '') => {
    t.like(
      await space.run(
        `push --metadata metadata.json --changed-since last.parquet --save-snapshot last.parquet -o out.parquet${flags}`,
      ),
      { status: 0 },
    );
    return byKey(entitiesIn(await messagesIn(space.path('out.parquet')))).map(({ key }) => key);
  };
  t.deepEqual(await sent(), ['1', '2', '3']);
  space.write('metadata.json', JSON.stringify(metadataOf(Object.fromEntries(Object.entries(sources).toReversed()))));
  t.deepEqual(await sent(), []);
  // The second entity's two numbers change places.
  space.write('a.csv', 'id,age,taste\n1,3,"[1,2]"\n2,8,\n3,5,\n4,1,\n');
  space.write('b.csv', 'id,visits,city\n1,7,Goa\n2,4,Goa\n');
  t.deepEqual(await sent(), ['2', '4']);
  t.deepEqual(await sent(' --feature-groups string'), []);
});

test('the messages depend neither on memory nor on threads, also with a hot key', async (t) => {
  const { below, times } = chance(1);
  const [a, b] = [
    times(60_000, (at) => [below(2) ? 0 : below(9000), below(100), at]),
    times(9000, (id) => [2 * id, `c${id}`]),
  ];
  const { push, space } = job(t, TWO, { 'a.csv': `id,age,at\n${a.join('\n')}`, 'b.csv': `id,city\n${b.join('\n')}` });
  const [ages, cities] = [new Map(a.map(([id, age]) => [id, age])), new Map(b)];
  const expected = [...new Set([...ages.keys(), ...cities.keys()])]
    .toSorted((x, y) => x - y)
    .map((id) => ({ key: `${id}`, age: ages.get(id) ?? -1, city: cities.get(id) ?? 'none' }));
  t.deepEqual((await push({ orderBy: 'at', threads: 1 })).sent, expected);
  const whole = await messagesIn(space.path('out.parquet'));
  await push({ orderBy: 'at', threads: 3, memoryLimit: 1 << 20 });
  t.true(Buffer.concat(whole).equals(Buffer.concat(await messagesIn(space.path('out.parquet')))));
});

test('a stream of tables gives a stream of messages', async (t) => {
  const client = new OnlineFeatureStoreClient({ metadata: metadataOf(TWO) });
  const tables = async function* () {
    for (const id of [1, 2]) yield [{ id, age: id, city: null }];
  };
  const seen = [];
  for await (const table of client.generateProtobufMessages(tables())) seen.push(entitiesIn(table.column('value')));
  t.like(seen, [[{ key: '1', city: 'none' }], [{ key: '2', age: 2 }]]);
});

test('the metadata service is asked with the token, which appears nowhere', async (t) => {
  const [token, space] = ['s3cr3t/+ token', workspace(t, { 'a.csv': 'id,age\n1,30\n' })];
  const server = createServer(({ method, url }, response) => {
    const { jobId, jobToken } = Object.fromEntries(new URL(url, 'http://127.0.0.1').searchParams);
    if (jobId === 'garbled') return response.end(`<${jobToken}>`);
    if (method !== 'POST' || jobToken !== token || jobId === 'unknown')
      return response.writeHead(400).end(JSON.stringify({ error: `no job for ${jobToken} at ${url}` }));
    response.end(JSON.stringify(jobId === 'idle' ? { keys: {}, data: null } : metadataOf({ 'a.csv': TWO['a.csv'] })));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const metadataUrl = `http://127.0.0.1:${server.address().port}/mapping`;
  const push = (jobId) =>
    space.run(`push --metadata-url ${metadataUrl} --job-id ${jobId} -o out.parquet --debug`, {
      env: { JOB_TOKEN: token },
    });
  const results = [await push('users'), await push('idle'), await push('unknown'), await push('garbled')];
  t.like(results, [{ status: 0 }, { status: 0 }, { status: 1 }, { status: 1 }]);
  t.regex(results[1].stderr, /owns no features/);
  t.regex(results[2].stderr, /status 400, and says "no job for … at .*Check the job's id and token/);
  const client = new OnlineFeatureStoreClient({
    metadataUrl,
    jobId: 'users',
    jobToken: token,
    fgsToConsider: ['int'],
    retryDelay: 1,
  });
  await t.throwsAsync(client.getFeaturesDetails(), { message: /no feature group "int"\. Did you mean "int8"/ });
  await once(server.close(), 'close');
  const refusal = await t.throwsAsync(client.getFeaturesDetails(), { code: 'METADATA_FETCH_FAILED' });
  t.notRegex(inspect([results, refusal, client], { depth: 9, showHidden: true }), /s3cr3t/);
});
