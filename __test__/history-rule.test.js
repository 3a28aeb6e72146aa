import test from 'ava';
import * as fc from 'fast-check';
import {
  buildHistories,
  buildTrainingExamples,
  buildTrainingInputs,
  buildTrainingInputsStream,
  unionActions,
} from 'featureloop';

import { byRanking, carousel, click, dateText, DAY, expectedRows, plainRows } from './helpers/history.js';

/** The clocks of New York go back on the third day. */
const START = Date.UTC(2025, 9, 31);
const integer = (min, max) => fc.integer({ min, max });
const optional = (...values) => fc.constantFrom(undefined, ...values);
const moment = fc
  .tuple(integer(-72, 240), fc.constantFrom(0, 0, -1, 1_800_000))
  .map(([hour, ms]) => new Date(START + hour * 3_600_000 + ms));

const shops = fc
  .constantFrom(Number, (id) => `00${id}`)
  .chain((idOf) => {
    const customer_id = integer(1, 4).map(idOf);
    const shown = fc.array(fc.record({ item_id: integer(1, 9), is_order: fc.boolean() }, { noNullPrototype: true }), {
      minLength: 1,
      maxLength: 3,
    });
    return fc.record({
      impressions: fc
        .array(
          fc.record({ dt: integer(0, 8).map((day) => dateText(START / DAY + day)), customer_id, impressions: shown }),
          { minLength: 1, maxLength: 12 },
        )
        .map((rows) => rows.map((row, index) => ({ ranking_id: `r${index}`, ...row }))),
      events: fc.array(
        fc.record({
          customer_id,
          item_id: integer(1, 4),
          action_type: integer(1, 3),
          occurred_at: moment,
          written: moment,
        }),
        { minLength: 1, maxLength: 150, size: 'max' },
      ),
    });
  });

const choices = fc.record({
  trainDays: integer(1, 9),
  lookbackDays: integer(1, 12),
  maxActions: integer(1, 20),
  timezone: optional('America/New_York', 'Asia/Kolkata'),
  dedup: optional('consecutive', 'all'),
  tieBreak: optional('item', 'input'),
  pad: optional('left', 'right', 'none'),
  arrivalColumn: optional('written'),
  explode: fc.boolean(),
  withLength: fc.boolean(),
});

test('random shops give what the plain rule gives, in one step and in three', async (t) => {
  const agrees = async (shop, options) => {
    const rows = plainRows(await buildTrainingInputs(shop, options));
    t.deepEqual(byRanking(rows), byRanking(expectedRows(shop, options)));
    const histories = await buildHistories(await unionActions(shop, options), shop.impressions, options);
    t.deepEqual(plainRows(await buildTrainingExamples(histories, shop.impressions, options)), rows);
  };
  await fc.assert(fc.asyncProperty(shops, choices, agrees), { seed: 20_250_815, numRuns: 300 });
});

async function historyOf(inputs, day, options) {
  const table = await buildTrainingInputs({ impressions: [carousel(day)], ...inputs }, { pad: 'none', ...options });
  return plainRows(table)[0].actions;
}

test('a history starts at the first midnight of the look-back, and ends before its own', async (t) => {
  const times = [
    '2025-08-11 23:59:59.999999999',
    '2025-08-12 00:00:00',
    '2025-08-14 23:59:59.999999999',
    '2025-08-15 00:00:00',
  ];
  const clicks = times.map((time, index) => click(index + 1, time));
  t.deepEqual(await historyOf({ clicks }, '2025-08-15', { lookbackDays: 3 }), [3, 2]);
});

test('days of 23 and 25 hours, and one with no midnight, have their own edges', async (t) => {
  for (const [timezone, day, start, end] of [
    ['Europe/Berlin', '2025-03-31', '2025-03-29T23:00Z', '2025-03-30T22:00Z'],
    ['Europe/Berlin', '2025-10-27', '2025-10-25T22:00Z', '2025-10-26T23:00Z'],
    ['America/Santiago', '2025-09-07', '2025-09-06T04:00Z', '2025-09-07T04:00Z'],
    ['America/Santiago', '2025-09-08', '2025-09-07T04:00Z', '2025-09-08T03:00Z'],
  ]) {
    const times = [start, end].flatMap((edge) => [Date.parse(edge) - 1, Date.parse(edge)]);
    const clicks = times.map((time, index) => click(index + 1, new Date(time)));
    const orders = [-2, -1, 0].map((days) => ({
      customer_id: 1,
      config_id: 10 - days,
      order_date: dateText(Date.parse(day) / DAY + days),
    }));
    t.deepEqual(
      await historyOf({ clicks, orders }, day, { timezone, lookbackDays: 1 }),
      [3, 11, 2],
      `${timezone} ${day}`,
    );
  }
});

test('times that are close together stay in order', async (t) => {
  for (const times of [
    [978_300_762, 978_300_761, 978_300_760],
    [978_300_761_600, 978_300_760_800, 978_300_760_000],
    [978_300_761.6, 978_300_760.8, 978_300_760],
    [978_300_760_000_000_002n, 978_300_760_000_000_001n, 978_300_760_000_000_000n],
    ['2000-12-31 22:12:40.900', '2000-12-31 22:12:40.100', '2000-12-31 22:12:39.300'],
  ]) {
    // Were the times taken as equal, the greater item would come first.
    const clicks = [1, 2, 0].map((index) => click(index + 1, times[index]));
    t.deepEqual(await historyOf({ clicks }, '2001-01-01'), [1, 2, 3], String(times[0]));
  }
});

test('an action is in no history until the day after it arrived', async (t) => {
  const clicks = [{ ...click(5, '2025-08-01 10:00'), written: '2025-08-05 00:00' }];
  const historyOn = (day) => historyOf({ clicks }, day, { arrivalColumn: 'written' });
  t.deepEqual(await Promise.all(['2025-08-02', '2025-08-05', '2025-08-06'].map(historyOn)), [[], [], [5]]);
});

test('two carousels of one customer and day stay two rows, even with one ranking id', async (t) => {
  const impressions = [carousel('2025-08-15'), carousel('2025-08-15')];
  const table = await buildTrainingInputs({ impressions, clicks: [click(5, '2025-08-14')] }, { maxActions: 2 });
  t.deepEqual(
    plainRows(table).map((row) => row.actions),
    [
      [5, 0],
      [5, 0],
    ],
  );
});

test('ages count whole seconds up to the start of the day, and are never the pad value', async (t) => {
  const clicks = [click(1, '2025-08-14 23:59:59.5'), click(2, '2025-08-14 00:00')];
  const table = await buildTrainingInputs(
    { impressions: [carousel('2025-08-15')], clicks },
    { maxActions: 3, withTimes: true },
  );
  t.deepEqual(plainRows(table)[0].action_ages, [1, 86_400, 0]);
});

test('one item beyond Int32 widens every column of items', async (t) => {
  const inputs = { impressions: [carousel('2025-08-15')], clicks: [click(2n ** 53n + 1n, '2025-08-14')] };
  const table = await buildTrainingInputs(inputs, { maxActions: 1, explode: true });
  t.like(table.rows()[0], {
    impression_item_id: 7n,
    actions: BigInt64Array.of(2n ** 53n + 1n),
    action_types: Int32Array.of(1),
  });
});

test('the first stage has the documented columns', async (t) => {
  const table = await unionActions(
    { atc: [{ customer_id: 1, config_id: 5, occur_at: '2025-08-14 20:00Z' }] },
    { timezone: 'Asia/Tokyo' },
  );
  t.deepEqual(
    table.schema.map(({ type }) => type),
    ['int64', 'int32', 'int32', 'timestamp[us, UTC]', 'date', 'utf8'],
  );
  t.deepEqual(plainRows(table), [
    {
      customer_id: 1,
      item_id: 5,
      action_type: 2,
      occurred_at: Date.UTC(2025, 7, 14, 20) * 1000,
      action_date: '2025-08-15',
      source: 'atc',
    },
  ]);
});

test('a carousel with no history, or with two, is an error and not a row of zeros', async (t) => {
  const impressions = [carousel('2025-08-15')];
  const histories = await buildHistories(await unionActions({ clicks: [click(1, '2025-08-14')] }), impressions);
  await t.throwsAsync(buildTrainingExamples(histories, [carousel('2025-08-15', 2)]), {
    message: /customer "2" has no history for 2025-08-15/,
  });
  await t.throwsAsync(buildTrainingExamples([histories, histories], impressions), { message: /has two histories/ });
});

test('a stream gives the same rows in several tables', async (t) => {
  const inputs = {
    impressions: Array.from({ length: 400 }, (_, id) => carousel('2025-08-15', id)),
    clicks: [click(1, '2025-08-14')],
  };
  const tables = [];
  for await (const table of buildTrainingInputsStream(inputs)) tables.push(table);
  t.true(tables.length > 1);
  t.deepEqual(tables.flatMap(plainRows), plainRows(await buildTrainingInputs(inputs)));
});

test('a misspelt input or role is named, with the nearest', async (t) => {
  const impressions = [carousel('2025-08-15')];
  await t.throwsAsync(buildTrainingInputs({ impressions, click: [] }), {
    code: 'INVALID_OPTION',
    message: /Did you mean "clicks"/,
  });
  await t.throwsAsync(buildTrainingInputs({ impressions }, { map: { customer: 'user' } }), {
    message: /no role.*"customer_id"/,
  });
  await t.throwsAsync(buildTrainingInputs({ impressions }, { maxActions: 0 }), {
    message: /--max-actions must be 1 or more/,
  });
});
