import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import test from 'ava';
import { OnlineFeatureStoreClient, Table } from 'featureloop';

import { featureloop, jsonLines, workspace } from './helpers/index.js';
import { byKey, entitiesIn, metadataOf } from './helpers/push.js';

const fixture = (name) => fileURLToPath(new URL(`fixtures/delta/${name}`, import.meta.url));

async function rowsOf(t, input) {
  const space = workspace(t);
  await (await Table.from(input)).write(space.path('rows.jsonl'));
  return jsonLines(space.read('rows.jsonl'));
}

const idsOf = async (input) => [...(await Table.from(input)).column('id')].map(Number);

test('a row that a deletion vector removes is gone, and is back in the version before', async (t) => {
  t.deepEqual(await idsOf(fixture('deleted')), [1, 3]);
  t.deepEqual(await idsOf(`${fixture('deleted')}@v1`), [1, 2, 3]);
  t.regex((await featureloop(['show', fixture('deleted'), '--rows', '0'])).stdout, /: 2 rows in 1 file/);
});

test('a deletion vector holds across batches', async (t) => {
  const expected = Array.from({ length: 50_000 }, (_, row) => row % 7).filter((id) => id !== 2 && id !== 5);
  t.deepEqual(await idsOf(fixture('many-deleted')), expected);
});

test('a log that starts at a checkpoint gives its files, and a later column is null in older ones', async (t) => {
  const rows = (await rowsOf(t, fixture('checkpointed'))).toSorted((a, b) => a.id - b.id);
  t.deepEqual(
    rows,
    [0, 2, 3, 4].map((id) => ({ id, name: `n${id}`, score: id === 4 ? 0.5 : null })),
  );
  t.deepEqual((await idsOf(`${fixture('checkpointed')}@v4`)).toSorted(), [0, 2, 3]);
  for (const version of [2, 9]) {
    const error = await t.throwsAsync(Table.from(`${fixture('checkpointed')}@v${version}`));
    t.like(error, { code: 'INPUT_NOT_FOUND', file: fixture('checkpointed') });
    t.regex(error.reason, new RegExp(`no version ${version}`));
  }
});

for (const mode of ['name', 'id']) {
  test(`columns that are mapped by ${mode} follow renames, drops and additions at any depth`, async (t) => {
    t.deepEqual(await rowsOf(t, fixture(`mapped-by-${mode}`)), [
      { id: 1, 'new name': 'x', ds: 'd1', items: [{ size: 7, added: null }], tags: { k: { b: 8 } }, note: null },
      { id: 2, 'new name': 'y', ds: 'd2', items: [{ size: 9, added: 10 }], tags: null, note: 'kept' },
    ]);
    t.deepEqual(await idsOf(`${fixture(`mapped-by-${mode}`)}/ds=d2`), [2]);
  });
}

test("partition values have the table's types, and not those that their text suggests", async (t) => {
  t.deepEqual(await rowsOf(t, fixture('partitioned')), [
    { id: 1, code: '007', ts: '2025-08-14', age: 10 },
    { id: 3, code: null, ts: '2025-08-15', age: 30 },
    { id: 2, code: 'a b+%ü/=', ts: '2025-08-15', age: 20 },
  ]);
  t.deepEqual(await rowsOf(t, fixture('typed-partitions')), [
    { id: 1, flag: true, small: -3, at: '2025-08-15T09:30:00.123456Z', price: 1.5 },
  ]);
});

test('a widened type holds the values from before and after', async (t) => {
  const table = await Table.from(fixture('widened'));
  t.deepEqual([...table.column('n')], [1n, 9_007_199_254_740_993n]);
  t.is((await rowsOf(t, table))[0].at, '9999-12-31T00:00:00Z');
});

test('a table with no files has its columns', async (t) => {
  const table = await Table.from(fixture('empty'));
  t.deepEqual([table.numRows, table.schema.map(({ name }) => name)], [0, ['id', 'name']]);
});

test('a push reads the latest partition that the log has, and not the latest folder', async (t) => {
  const [space, metadata] = [workspace(t), metadataOf({ [fixture('partitioned')]: { age: ['Int32', '0'] } })];
  metadata.data[0]['storage-provider'] = 'DELTA_S3';
  await new OnlineFeatureStoreClient({ metadata }).push({ output: space.path('m.parquet') });
  t.deepEqual(byKey(entitiesIn((await Table.from(space.path('m.parquet'))).column('value'))), [
    { label: 'user', key: '2', age: 20 },
    { label: 'user', key: '3', age: 30 },
  ]);
});

test('a feature that we lack is refused by its name', async (t) => {
  await t.throwsAsync(Table.from(fixture('variant')), { code: 'INVALID_INPUT', message: /"v".*variantType/ });
  const space = workspace(t);
  cpSync(fixture('deleted'), space.path('table'), { recursive: true });
  const features = ['deletionVectors', 'timeCrystals'];
  const protocol = { minReaderVersion: 3, minWriterVersion: 7, readerFeatures: features, writerFeatures: features };
  space.write('table/_delta_log/00000000000000000003.json', JSON.stringify({ protocol }));
  await t.throwsAsync(Table.from(space.path('table')), { code: 'INVALID_INPUT', message: /timeCrystals/ });
});

test('a table is never read as plain Parquet', async (t) => {
  const space = workspace(t, { 'plain/a.csv': 'id\n1\n' });
  cpSync(fixture('deleted'), space.path('lake/table'), { recursive: true });
  t.deepEqual(await idsOf(space.path('lake')), [1, 3]);
  t.deepEqual(await idsOf(space.path('lake/t*')), [1, 3]);
  t.deepEqual(await idsOf(`${fixture('partitioned')}/ts=2025-08-15`), [3, 2]);
  await t.throwsAsync(Table.from(`${fixture('partitioned')}/ts=2025-08-16`), { code: 'INPUT_NOT_FOUND' });
  await t.throwsAsync(Table.from(space.path('lake/*/*.parquet')), { message: /reaches into the Delta table/ });
  await t.throwsAsync(Table.from(space.path('plain@v1')), { message: /only a Delta table has versions/ });
  space.write('lake/table/_delta_log/00000000000000000003.json', '{"add": {"pa');
  await t.throwsAsync(Table.from(space.path('lake')), {
    code: 'INVALID_INPUT',
    message: /table: cannot read the Delta/,
  });
});
