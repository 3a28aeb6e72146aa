import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import ava from 'ava';
import { decodeMplogTable, QueryLogger, Table } from 'featureloop';

import { listFolder, readSmallFile } from '../dist/src/storage.js';
import { hasPython } from '../dist/tools/python.js';
import { startAzure, startS3 } from '../dist/tools/stores.js';
import { entities, featureloop, frame, makeLog, SCHEMA, testWith, workspace } from './helpers/index.js';
import { metadataOf } from './helpers/push.js';
import { bucketOf, flagsOf, throughProxy } from './helpers/stores.js';

const test = testWith(ava, "Python, which moto's S3 server needs,", hasPython);
const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const stores = {};

test.before(async () => {
  [stores.S3, stores.Azure] = await Promise.all([startS3(), startAzure()]);
});
test.after.always(() => Object.values(stores).forEach((store) => store.stop()));

const rowsIn = async (input, options) => [...(await Table.from(input, options)).rows()];
const noise = (rows) => Array.from({ length: rows }, (_, id) => ({ id, bytes: randomBytes(1 << 20) }));

/** The inputs of all five jobs. */
async function lake(t) {
  const space = workspace(t, {
    'in/logs/2025-08-15/09/a.log': frame([makeLog(entities(3))]),
    'in/schemas/ranker/1.json': SCHEMA,
    'in/order.proto': readFileSync(pathOf('../examples/protobuf/order.proto')),
    'in/orders.jsonl': readFileSync(pathOf('../examples/protobuf/orders.jsonl')),
    'in/a.csv': 'id,ts,age\n1,2025-08-15T09:00:00Z,30\n2,2025-08-15T10:00:00Z,40\n',
    'in/b.csv': 'id,ts,age\n1,2025-08-15T09:00:00Z,30\n2,2025-08-15T10:00:00Z,41\n',
    'in/events.csv': 'id,ts,age\n1,2025-08-15T08:00:00Z,30\n',
    'in/join.yaml': 'name: j\ngroups: [{ name: g, source: events.csv, keys: [id], time: ts, columns: [age] }]',
    'in/users/ts=1/a.csv': 'id,age\n1,1\n',
    'in/users/ts=2/a.csv': 'id,age\n1,2\n',
    'in/metadata.json': JSON.stringify(metadataOf({ users: { age: ['Int32', '0'] } })),
  });
  await space.run('mock history --base in --days 4 --customers 9 --format parquet');
  return space;
}

/** Each with the table that it writes. `@` stands for the root. */
const JOBS = {
  'decode @/in/logs --schema @/in/schemas -o @/served.parquet': 'served.parquet',
  'proto encode @/in/orders.jsonl --proto @/in/order.proto --message Order -o @/orders.arrow': 'orders.arrow',
  'history --impressions-path @/in/impressions --clicks-path @/in/clicks --max-actions 4 --no-run-folder -o @/h': 'h',
  'compare --logged @/in/a.csv --backfilled @/in/b.csv --keys id --time ts -o @/compared': 'compared/ds=2025-08-15',
  'consistency --join @/in/join.yaml --logs @/in/a.csv -o @/checked': 'checked/j_comparison',
  'push --metadata @/in/metadata.json -o @/messages.parquet': 'messages.parquet',
};

for (const cloud of ['S3', 'Azure']) {
  test.serial(`${cloud}: each job gives the same result from a bucket as from a folder`, async (t) => {
    const [space, bucket] = [await lake(t), await bucketOf(stores[cloud])];
    await bucket.copy(space.path('in'), 'in');
    const run = (command, root) => featureloop([...command.replaceAll('@', root).split(' '), ...bucket.flags]);
    for (const [command, output] of Object.entries(JOBS)) {
      for (const root of [space.path(), bucket.root]) {
        const { status, stderr } = await run(command, root);
        t.is(status, 0, stderr);
      }
      const expected = await rowsIn(space.path(output));
      t.true(expected.length > 0);
      t.deepEqual(await rowsIn(bucket.url(output), bucket.options), expected, command);
    }
    t.deepEqual(await listFolder(bucket.url('h'), bucket.options), await listFolder(space.path('h'), {}));
    t.regex(
      (await run('consistency --join @/in/join.yaml --logs @/in/a.csv -o @/checked', bucket.root)).stderr,
      /No day was new/,
    );
    t.regex((await run('report @/compared -o @/report.html', bucket.root)).stderr, /1 of 1 feature differs/);
    t.regex(String(await readSmallFile(bucket.url('report.html'), bucket.options)), /^<!doctype html>/i);
  });

  test.serial(`${cloud}: keys keep their spaces, signs and letters, and a large file comes back whole`, async (t) => {
    const [bucket, rows] = [await bucketOf(stores[cloud]), noise(20)];
    const key = 'a b+c%20%/город=東京 %2B/é#.parquet';
    await (await Table.from(rows)).write(bucket.url(key), bucket.options);
    for (const input of [key, 'a b+c%20%', 'a*/**/*.parquet']) {
      const read = await rowsIn(bucket.url(input), bucket.options);
      t.true(read.length === 20 && read.every((row, id) => rows[id].bytes.equals(row.bytes) && row.город === '東京 +'));
    }
    await (await Table.from(rows)).write(bucket.url('large.jsonl'), bucket.options);
    const { bytes } = (await rowsIn(bucket.url('large.jsonl'), bucket.options)).at(-1);
    t.true(bytes === rows.at(-1).bytes.toString('base64'));
  });

  test.serial(`${cloud}: a Delta table reads as it does from a disk`, async (t) => {
    const bucket = await bucketOf(stores[cloud]);
    for (const name of ['deleted', 'partitioned', 'checkpointed', 'mapped-by-id']) {
      await bucket.copy(pathOf(`fixtures/delta/${name}`), `a %b/${name}`);
      t.deepEqual(
        await rowsIn(bucket.url(`a %b/${name}`), bucket.options),
        await rowsIn(pathOf(`fixtures/delta/${name}`)),
      );
    }
    t.deepEqual(await rowsIn(bucket.url('a %b/deleted@v1'), bucket.options), [{ id: 1 }, { id: 2 }, { id: 3 }]);
    await t.throwsAsync(Table.from(bucket.url('a %b/deleted/*.parquet'), bucket.options), { message: /Delta table/ });
  });

  test.serial(`${cloud}: a missing bucket and an empty prefix each have their own message`, async (t) => {
    const bucket = await bucketOf(stores[cloud], { 'logs/a.csv': 'a\n1\n' });
    const missing = bucket.url('logs').replace('bucket', 'absent');
    await t.throwsAsync(Table.from(missing, bucket.options), {
      message: new RegExp(`^${missing}: there is no such bucket`),
    });
    await t.throwsAsync((await Table.from([{ a: 1 }])).write(`${missing}.csv`, bucket.options), {
      message: /no such bucket/,
    });
    await t.throwsAsync(Table.from(bucket.url('logz'), bucket.options), {
      code: 'INPUT_NOT_FOUND',
      message: `${bucket.url('logz')}: no object has this key or this prefix. Did you mean "logs"?`,
    });
  });
}

test.serial('gs:// speaks the XML protocol that it shares with S3', async (t) => {
  const url = (await bucketOf(stores.S3)).url('t/a.csv').replace('s3:', 'gs:');
  const options = { storageOptions: { endpoint: stores.S3.endpoint, bearer_token: 'a-test-token' } };
  await (await Table.from([{ a: 'x' }])).write(url, options);
  t.deepEqual(await rowsIn(url.replace('/a.csv', ''), options), [{ a: 'x' }]);
});

test.serial('more than 1,000 objects under a prefix are all read, in order', async (t) => {
  const names = Array.from({ length: 1010 }, (_, index) => `n${String(index).padStart(4, '0')}`);
  const bucket = await bucketOf(stores.S3);
  const headers = { 'content-type': 'text/csv' };
  for (const name of [...names, '_hidden'])
    await fetch(`${stores.S3.endpoint}/${bucket.root.slice(5)}/t/${name}`, {
      method: 'PUT',
      headers,
      body: `name\n${name}\n`,
    });
  t.deepEqual([...(await Table.from(bucket.url('t').replace('s3:', 's3a:'), bucket.options)).column('name')], names);
});

test.serial('--from and --to neither list nor fetch the other days', async (t) => {
  const days = ['14/23', '15/08', '15/09', '16/00'].map((hour) => [`logs/2025-08-${hour}/a.log`, frame([makeLog()])]);
  const [bucket, { options, passages }] = [
    await bucketOf(stores.S3, Object.fromEntries(days)),
    await throughProxy(t, stores.S3),
  ];
  const table = await decodeMplogTable(bucket.url('logs'), {
    ...options,
    schema: SCHEMA,
    from: '2025-08-15T09',
    to: '2025-08-15',
  });
  t.is(table.numRows, 2);
  t.notRegex(decodeURIComponent(passages.map(({ url }) => url).join()), /08-14|08-16|15\/08/);
});

test.serial('a job fetches only the columns that it needs', async (t) => {
  const bucket = await bucketOf(stores.S3);
  const rows = noise(8).map(({ id, bytes }) => ({ id, age: id, bytes }));
  await (await Table.from(rows)).write(bucket.url('users.parquet'), bucket.options);
  const { options, passages } = await throughProxy(t, stores.S3);
  const space = workspace(t, {
    'm.json': JSON.stringify(metadataOf({ [bucket.url('users.parquet')]: { age: ['Int32', '0'] } })),
  });
  t.regex(
    (await space.run(['push', '--metadata', 'm.json', '--dry-run', ...flagsOf(options.storageOptions)])).stderr,
    /8 entities/,
  );
  t.true(passages.reduce((sum, { bytes }) => sum + bytes, 0) < 400_000);
});

for (const fault of [503, 'cut', 'stall', 'short']) {
  test.serial(`an answer that fails (${fault}) is retried or reported, and never taken as whole`, async (t) => {
    const [bucket, rows] = [await bucketOf(stores.S3), noise(2)];
    for (const key of ['a.parquet', 'a.jsonl', 'a.arrow']) {
      await (await Table.from(rows)).write(bucket.url(key), bucket.options);
      const settings = { timeout: '2s', max_retries: fault === 'stall' ? 1 : 2 };
      let gets = 0;
      // The first read gives the file's format.
      const isHit = ({ method, url }) => method === 'GET' && url.endsWith(key) && ++gets > 1;
      if (fault !== 'short') {
        const once = await throughProxy(
          t,
          stores.S3,
          { faultOf: (passage) => (isHit(passage) && gets === 2 ? fault : undefined) },
          settings,
        );
        t.deepEqual(await rowsIn(bucket.url(key), once.options), await rowsIn(bucket.url(key), bucket.options));
      }
      gets = 0;
      const always = await throughProxy(
        t,
        stores.S3,
        { faultOf: (passage) => (isHit(passage) ? fault : undefined) },
        settings,
      );
      const error = await t.throwsAsync(Table.from(bucket.url(key), { ...always.options, onError: 'quarantine' }));
      t.like(error, { code: 'IO', file: bucket.url(key) }, error.message);
    }
  });
}

test.serial('an object that is replaced while it is read is an error', async (t) => {
  const bucket = await bucketOf(stores.S3, { 'a.csv': 'a\n1\n' });
  const faultOf = ({ method, url }) =>
    method === 'GET' && url.endsWith('a.csv') ? bucket.write('a.csv', 'a\n2\n') : undefined;
  const { options } = await throughProxy(t, stores.S3, { faultOf });
  await t.throwsAsync(Table.from(bucket.url('a.csv'), options), { code: 'IO', message: /changed while it was read/ });
});

test.serial('a stalled request can be cancelled', async (t) => {
  const [bucket, controller] = [await bucketOf(stores.S3), new AbortController()];
  const { options } = await throughProxy(
    t,
    stores.S3,
    { faultOf: () => new Promise(() => controller.abort()) },
    { timeout: '1h' },
  );
  await t.throwsAsync(Table.from(bucket.url('a'), { ...options, signal: controller.signal }), { code: 'CANCELLED' });
});

test.serial('a failed upload is aborted, and leaves the earlier output as it was', async (t) => {
  const [bucket, table] = [await bucketOf(stores.S3), await Table.from(noise(20))];
  const faultOf = ({ url }) => (url.includes('partNumber=2') ? 400 : undefined);
  const { options, passages } = await throughProxy(t, stores.S3, { faultOf });
  for (const key of ['a.parquet', 'folder']) {
    await (await Table.from([{ a: 'earlier' }])).write(bucket.url(key), { ...bucket.options, outputFormat: 'parquet' });
    await t.throwsAsync(table.write(bucket.url(key), { ...options, outputFormat: 'parquet' }), {
      code: 'IO',
      message: /400/,
    });
    t.deepEqual(await rowsIn(bucket.url(key), bucket.options), [{ a: 'earlier' }]);
  }
  t.is(new Set(passages.filter(({ method }) => method === 'DELETE').map(({ url }) => url)).size, 2);
  t.notRegex(await (await fetch(`${stores.S3.endpoint}/${bucket.root.slice(5)}?uploads`)).text(), /<Upload>/);
});

test.serial('a folder gets _SUCCESS last, replaces only its own files, and is not read half replaced', async (t) => {
  const [bucket, table] = [await bucketOf(stores.S3, { 'out/_notes': 'mine' }), await Table.from([{ a: 'x' }])];
  await table.write(bucket.url('out'), { ...bucket.options, outputFormat: 'csv' });
  const broken = await throughProxy(t, stores.S3, {
    faultOf: ({ method, url }) => (method === 'PUT' && url.endsWith('.jsonl') ? 400 : undefined),
  });
  await t.throwsAsync(table.write(bucket.url('out'), { ...broken.options, outputFormat: 'jsonl' }), { code: 'IO' });
  await t.throwsAsync(Table.from(bucket.url('out'), bucket.options), { message: /has not finished/ });

  const { options, passages } = await throughProxy(t, stores.S3);
  await table.write(bucket.url('out'), { ...options, outputFormat: 'jsonl' });
  t.regex(passages.findLast(({ method }) => method === 'PUT').url, /_SUCCESS$/);
  t.deepEqual(await listFolder(bucket.url('out'), bucket.options), ['_SUCCESS', '_notes', 'part-00000.jsonl']);
});

test.serial('an output that is an input is refused, and bad records go beside the output', async (t) => {
  const bucket = await bucketOf(stores.S3, {
    'logs/a.bin': makeLog(),
    'logs/b.bin': makeLog().subarray(0, 30),
    's.json': JSON.stringify(SCHEMA),
  });
  const decode = (...flags) =>
    featureloop(['decode', bucket.url('logs'), '--schema', bucket.url('s.json'), ...flags, ...bucket.flags]);
  t.regex((await decode('-o', bucket.url('logs').replace('s3:', 's3a:'))).stderr, /the output holds the input/);
  t.is((await decode('-o', bucket.url('o.csv'), '--on-error', 'quarantine')).status, 0);
  t.is(
    JSON.parse(await readSmallFile(bucket.url('o.csv.quarantine.jsonl'), bucket.options)).place.file,
    bucket.url('logs/b.bin'),
  );
});

test.serial('the logger writes to a bucket', async (t) => {
  const bucket = await bucketOf(stores.S3);
  const logger = new QueryLogger({
    ...bucket.options,
    out: bucket.url('logs'),
    name: 'j',
    keys: { id: 'int' },
    values: { age: 'int' },
  });
  logger.log({ id: 1 }, { age: 2 });
  await logger.close();
  t.like(await rowsIn(bucket.url('logs'), bucket.options), [{ join_name: 'j' }]);
});

test.serial('a denied key says so, and no credential is shown', async (t) => {
  const [azure, s3] = [await bucketOf(stores.Azure, { 'a.csv': 'a\n1\n' }), await bucketOf(stores.S3)];
  const wrongKey = { ...stores.Azure.storageOptions, account_key: btoa('a wrong key') };
  const refusing = (await throughProxy(t, stores.S3, { faultOf: () => 403 })).options.storageOptions;
  for (const [url, options] of [
    [azure.url('a.csv'), wrongKey],
    [
      azure.url('a.csv'),
      { endpoint: wrongKey.endpoint, sas_token: 'sv=2020-08-04&sp=r&se=2099-01-01&sr=c&sig=a-test-signature' },
    ],
    [s3.url('a.csv'), refusing],
  ]) {
    const { status, stderr } = await featureloop(['show', url, '--debug', ...flagsOf(options)]);
    t.is(status, 1);
    t.regex(stderr, new RegExp(`^error: ${url}: .*access is denied \\(403`));
    t.notRegex(stderr, new RegExp(`a-test-|${wrongKey.account_key}`));
  }
});

test.serial("the cloud's variables are used, and with no credentials no request is made", async (t) => {
  const [s3, azure] = [
    await bucketOf(stores.S3, { 'a.csv': 'a\n1\n' }),
    await bucketOf(stores.Azure, { 'a.csv': 'a\n1\n' }),
  ];
  const show = (url, variables, ...flags) =>
    featureloop(['show', url, ...flags], { env: { ...process.env, ...variables } });
  const { endpoint, account_key: key } = stores.Azure.storageOptions;
  const aws = { AWS_ENDPOINT_URL: stores.S3.endpoint, AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'secret' };
  t.regex((await show(s3.url('a.csv'), aws)).stdout, /1 row/);
  t.regex(
    (await show(azure.url('a.csv'), { AZURE_STORAGE_CONNECTION_STRING: `AccountKey=${key};BlobEndpoint=${endpoint}` }))
      .stdout,
    /1 row/,
  );
  t.regex((await show(s3.url('a.csv'), aws, '--storage-option', 'regoin=x')).stderr, /Did you mean "region"/);

  const { options, passages } = await throughProxy(t, stores.S3);
  for (const url of [s3.url('a.csv'), azure.url('a.csv'), 'gs://bucket/a.csv']) {
    const { stderr } = await show(
      url,
      { HOME: workspace(t).path() },
      '--storage-option',
      `endpoint=${options.storageOptions.endpoint}`,
    );
    t.regex(stderr, /there are no credentials for this store\. Set /);
  }
  t.deepEqual(passages, []);
});
