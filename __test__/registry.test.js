import { inspect } from 'node:util';

import test from 'ava';
import {
  clearSchemaCache,
  decodeMplog,
  decodeMplogTable,
  getFeatureSchema,
  SchemaFetchError,
  SchemaNotFoundError,
} from 'featureloop';

import { entities, frame, jsonLines, makeLog, registry, SCHEMA, sendSchema, workspace } from './helpers/index.js';

test.beforeEach(clearSchemaCache);

const refuse = (response, status, body = '') => response.writeHead(status).end(body);

test.serial('asks by model and version, with the headers that were given', async (t) => {
  const { inferenceHost, requests } = await registry(t, (response) =>
    response.end('{"data":[{"name":"a","feature_type":"INT"}]}'),
  );
  const schema = await getFeatureSchema('a b&c/ü', 7, {
    inferenceHost: `${inferenceHost}/`,
    headers: { 'x-key': 'k' },
  });
  t.deepEqual(schema, [{ name: 'a', type: 'INT' }]);
  t.like(requests[0], {
    path: '/api/v1/inference/mp-config-registry/get_feature_schema',
    query: { model_config_id: 'a b&c/ü', version: '7' },
    headers: { 'x-key': 'k' },
  });
  await t.throwsAsync(getFeatureSchema('m', 16, { inferenceHost }), { instanceOf: RangeError });
});

for (const status of [408, 429, 500, 503]) {
  test.serial(`tries again after status ${status}`, async (t) => {
    const { inferenceHost, requests } = await registry(t, (response, _, count) =>
      count < 3 ? refuse(response, status) : sendSchema(response),
    );
    t.deepEqual(await getFeatureSchema('m', 1, { inferenceHost, retryDelay: 1 }), SCHEMA);
    t.is(requests.length, 3);
  });
}

test.serial('gives up after three attempts, and does not cache the failure', async (t) => {
  const { inferenceHost, requests } = await registry(t, (response, _, count) =>
    count <= 3 ? refuse(response, 502) : sendSchema(response),
  );
  const fetch = () => getFeatureSchema('m', 1, { inferenceHost, retryDelay: 1 });
  t.is(
    (await t.throwsAsync(fetch, { instanceOf: SchemaFetchError, message: /in 3 attempts: status 502/ })).status,
    502,
  );
  t.deepEqual(await fetch(), SCHEMA);
  t.is(requests.length, 4);
});

test.serial('a stalled answer times out, and a cut one is tried again', async (t) => {
  const stalled = await registry(t, (response) => response.write('{"data":'));
  await t.throwsAsync(
    getFeatureSchema('m', 1, { inferenceHost: stalled.inferenceHost, requestTimeout: 200, retryDelay: 1 }),
    {
      code: 'SCHEMA_FETCH_FAILED',
      message: /in 3 attempts: no whole answer came within 0.2 s/,
    },
  );
  const cut = await registry(t, (response, _, count) =>
    count === 1 ? response.write('{"data":', () => response.destroy()) : sendSchema(response),
  );
  t.deepEqual(await getFeatureSchema('m', 1, { inferenceHost: cut.inferenceHost, retryDelay: 1 }), SCHEMA);
});

test.serial("status 400 is final, and its error has the registry's words", async (t) => {
  const { inferenceHost, requests } = await registry(t, (response) => refuse(response, 400, '"config not found"'));
  await t.throwsAsync(getFeatureSchema('m', 1, { inferenceHost }), {
    instanceOf: SchemaFetchError,
    message: /model "m", version 1.*status 400, "config not found"/,
  });
  t.is(requests.length, 1);
});

test.serial('an empty, odd or oversized answer has its own error', async (t) => {
  const { inferenceHost } = await registry(t, (response, query) => response.end(query.model_config_id));
  const answered = (body, options) => getFeatureSchema(body, 1, { inferenceHost, ...options });
  await t.throwsAsync(answered('{"data":[]}'), { instanceOf: SchemaNotFoundError });
  await t.throwsAsync(answered('{"data":null}'), { instanceOf: SchemaNotFoundError });
  await t.throwsAsync(answered('<html>'), { code: 'INVALID_SCHEMA', message: /is not JSON/ });
  await t.throwsAsync(answered('[{"name":"a"}]'), { code: 'INVALID_SCHEMA', message: /no type for the feature "a"/ });
  await t.throwsAsync(answered('x'.repeat(100), { maxResponseSize: 99 }), {
    code: 'LIMIT_EXCEEDED',
    message: /--max-response-size/,
  });
});

test.serial('callers share one fetch, which outlives the abort of one', async (t) => {
  const controller = new AbortController();
  const { inferenceHost, requests } = await registry(t, (response) => {
    controller.abort();
    setImmediate(sendSchema, response);
  });
  const aborted = getFeatureSchema('m', 1, { inferenceHost, signal: controller.signal });
  const others = Array.from({ length: 20 }, () => getFeatureSchema('m', 1, { inferenceHost }));
  await t.throwsAsync(aborted, { name: 'AbortError', code: 'CANCELLED' });
  t.is(new Set(await Promise.all(others)).size, 1);
  t.is(requests.length, 1);
});

test.serial('keeps the 100 most recently used, whatever the host', async (t) => {
  const { inferenceHost, requests } = await registry(t, (response) => sendSchema(response));
  for (let index = 0; index < 100; index++) await getFeatureSchema(`m${index}`, 0, { inferenceHost });
  await getFeatureSchema('m0', 0);
  await getFeatureSchema('m100', 0, { inferenceHost });
  await getFeatureSchema('m0', 0);
  t.is(requests.length, 101);
  await getFeatureSchema('m1', 0, { inferenceHost });
  t.is(requests.length, 102);
});

test.serial('credentials reach the registry, and no error', async (t) => {
  const { inferenceHost, requests } = await registry(t, (response) => refuse(response, 401, 'bad key hunter2'));
  const errors = [
    await t.throwsAsync(getFeatureSchema('m', 1, { inferenceHost: inferenceHost.replace('//', '//me:hunter2@') }), {
      message: /status 401/,
    }),
    await t.throwsAsync(getFeatureSchema('m', 1, { inferenceHost, headers: { 'x-key': 'hunter2\nmore' } }), {
      code: 'INVALID_OPTION',
    }),
  ];
  t.is(requests[0].headers.authorization, `Basic ${btoa('me:hunter2')}`);
  t.notRegex(inspect(errors, { depth: 9 }), /hunter2/);
});

test.serial('decoding fetches what its logs need, and quarantines those of unknown models', async (t) => {
  const { inferenceHost, requests } = await registry(t, (response, query) =>
    query.model_config_id === 'ranker' ? sendSchema(response) : refuse(response, 400, '"no"'),
  );
  t.deepEqual((await decodeMplog(makeLog(), { inferenceHost })).rows(), entities(2));

  const files = workspace(t, {
    'a.log': frame([makeLog(), makeLog(entities(1), { modelProxyId: 'gone' }), makeLog()]),
  });
  const error = await t.throwsAsync(decodeMplogTable(files.path('a.log'), { inferenceHost }), {
    instanceOf: SchemaFetchError,
  });
  t.like(error, { file: files.path('a.log'), log: 2, status: 400 });

  const table = await decodeMplogTable(files.path('a.log'), {
    inferenceHost,
    onError: 'quarantine',
    quarantine: files.path('bad.jsonl'),
    onWarning() {},
  });
  t.is(table.numRows, 4);
  t.like(jsonLines(files.read('bad.jsonl')), [{ code: 'SCHEMA_NOT_FOUND', place: { log: 2 } }]);
  t.is(requests.filter(({ query }) => query.model_config_id === 'ranker').length, 1);
});

test.serial('a registry that is down fails the job, even with quarantine', async (t) => {
  const { inferenceHost } = await registry(t, (response) => refuse(response, 503));
  await t.throwsAsync(decodeMplogTable(makeLog(), { inferenceHost, retryDelay: 1, onError: 'quarantine' }), {
    instanceOf: SchemaFetchError,
  });
});

test.serial('schema pull saves what decode --schema reads, inside its folder', async (t) => {
  const { inferenceHost, requests } = await registry(t, (response) => sendSchema(response));
  const files = workspace(t, {
    'a.log': frame([makeLog(), makeLog(entities(1), { modelProxyId: '../up', version: 2 })]),
  });
  const env = { ...process.env, INFERENCE_HOST: inferenceHost, INFERENCE_PATH: '/other' };
  t.like(await files.run(['schema', 'pull', 'a.log', '--header', 'x-key: a:b'], { env }), { status: 0 });
  t.like(await files.run('schema pull -m ads -v 0', { env }), {
    status: 0,
    stderr: 'Saved 3 features in schemas/ads/0.json.\n',
  });
  t.like(requests[0], { path: '/other', headers: { 'x-key': 'a:b' } });
  t.deepEqual(
    files.list().filter((name) => name.endsWith('.json')),
    ['schemas/%2E.%2Fup/2.json', 'schemas/ads/0.json', 'schemas/ranker/1.json'],
  );
  t.is(jsonLines((await files.run('decode a.log --schema schemas --json')).stdout).length, 3);
});
