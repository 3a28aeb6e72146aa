import test from 'ava';
import { buildTrainingInputsToFolder, readTrainingBatches } from 'featureloop';

import { carousel, click, expectedRows, skewedShop } from './helpers/history.js';
import { workspace } from './helpers/index.js';

const shop = skewedShop(3000, 1500);
const RULE = { maxActions: 20, trainDays: 3, withLength: true };

async function stored(t, options, inputs = shop) {
  const out = workspace(t).path('runs');
  await buildTrainingInputsToFolder(inputs, { ...RULE, ...options, out });
  return out;
}

async function batchesOf(path, options) {
  const batches = [];
  for await (const batch of readTrainingBatches(path, options)) batches.push(batch);
  return batches;
}

/** Each example as one line of text. */
async function examplesOf(path, options) {
  return (await batchesOf(path, options)).flatMap((batch) =>
    Array.from({ length: batch.size }, (_, row) => {
      const lists = [batch.actions, batch.actionTypes].map((matrix) =>
        matrix.subarray(row * batch.maxActions, (row + 1) * batch.maxActions),
      );
      return [
        batch.asOfDate,
        batch.customerIds[row],
        batch.itemIds[row],
        batch.labels[row],
        batch.historyLengths[row],
        ...lists,
      ].join(' ');
    }),
  );
}

const EXPECTED = expectedRows(shop, { ...RULE, explode: true })
  .map((row) =>
    [
      row.as_of_date,
      row.customer_id,
      row.impression_item_id,
      Number(row.is_order),
      row.history_length,
      row.actions,
      row.action_types,
    ].join(' '),
  )
  .toSorted();

for (const explode of [false, true]) {
  test(`shards together see each example once, from a run that is ${explode ? '' : 'not '}exploded`, async (t) => {
    const path = await stored(t, { explode });
    const shards = await Promise.all([0, 1, 2].map((shard) => examplesOf(path, { shard, shards: 3, batchSize: 32 })));
    t.true(shards.every((examples) => examples.length > EXPECTED.length / 4));
    t.deepEqual(shards.flat().toSorted(), EXPECTED);
  });
}

test('days come in order, in full batches but for the last of each', async (t) => {
  const batches = await batchesOf(await stored(t), { batchSize: 32 });
  const days = batches.map((batch) => batch.asOfDate);
  t.deepEqual([days, new Set(days).size], [days.toSorted(), 3]);
  for (const [index, batch] of batches.entries()) {
    t.true(batch.size === 32 || days[index + 1] !== days[index]);
    t.deepEqual(
      [batch.actions.constructor, batch.actions.length, batch.labels.length],
      [Int32Array, batch.size * 20, batch.size],
    );
  }
});

test('the seed alone decides the order', async (t) => {
  const path = await stored(t);
  const first = await examplesOf(path, { seed: 1 });
  t.deepEqual(await examplesOf(path, { seed: 1, batchSize: 7, memoryLimit: 50_000 }), first);
  t.notDeepEqual(await examplesOf(path, { seed: 2 }), first);
});

test('a label that the input lacks is NaN', async (t) => {
  const impressions = [{ ...carousel('2025-08-15'), impressions: [{ item_id: 1, is_order: true }, { item_id: 2 }] }];
  const [batch] = await batchesOf(await stored(t, {}, { impressions, clicks: [click(1, '2025-08-14')] }));
  t.deepEqual([...batch.labels], [1, Number.NaN]);
});

test('what cannot make batches is refused', async (t) => {
  await t.throwsAsync(batchesOf(await stored(t, { pad: 'none' })), { message: /lists differ in length.*padded/ });
  await t.throwsAsync(batchesOf(workspace(t, { 'a.csv': 'x\n1' }).path()), { message: /no column "customer_id"/ });
  await t.throwsAsync(batchesOf('anywhere', { shard: 2, shards: 2 }), { code: 'INVALID_OPTION' });
});
