import test from 'ava';
import { Table } from 'featureloop';

import { carousel, click, plainRows } from './helpers/history.js';
import { jsonLines, run, workspace } from './helpers/index.js';

const lines = (...records) =>
  records.map((record) => (typeof record === 'string' ? record : JSON.stringify(record))).join('\n');
const SHOWN = { 'data/impressions/a.json': [carousel('2025-08-15')] };

/** Runs the command into `out`, and reads what it wrote. */
async function history(t, files, args = '') {
  const { status, stderr } = await files.run(`history --out out --no-run-folder --pad none ${args}`.trim());
  t.is(status, 0, stderr);
  const quality = JSON.parse(files.read('out/_quality.json'));
  for (const { rowsIn, kept, filtered, quarantined } of Object.values(quality.inputs))
    t.is(rowsIn, kept + filtered + quarantined);
  const quarantine = (input) => jsonLines(files.read(`out/_quarantine_${input}/part-00000.jsonl`));
  return { stderr, quality, quarantine, rows: plainRows(await Table.from(files.path('out'))) };
}

test('the demo needs no file, and show finds its run', async (t) => {
  const files = workspace(t);
  const demo = await files.run('history --demo');
  t.is(demo.status, 0, demo.stderr);
  t.regex(
    demo.stderr,
    /histories that leak +0\n\nStages: open [\d.]+ s, impressions .*\nWrote \d+ rows for 2025-08-02 to 2025-08-15/,
  );
  t.regex(demo.stdout, /^out.training_inputs.\d{4}(_\d\d){5}: \d+ rows in 14 files/);
  t.regex(demo.stdout, /\nactions +list<int32>\n.*\nas_of_date=2025-08-02 +\d+ rows/s);
  t.like(await files.run('show out/training_inputs'), { stdout: demo.stdout });
});

test('each run gets a folder, and show takes the latest that is complete', async (t) => {
  const files = workspace(t, { ...SHOWN, 'runs/2999_01_01_00_00_00/part.csv': 'a\n1' });
  await files.run('history --out runs');
  await files.run('history --out runs --with-length');
  t.is(files.list('runs').filter((name) => name.endsWith('_SUCCESS')).length, 2);
  t.regex((await files.run('show runs')).stdout, /history_length/);
  t.regex((await files.run('show runs/2999_01_01_00_00_00')).stdout, /1 row in 1 file/);
});

test('a mock shop is the same in both formats, differs by seed, and replaces only itself', async (t) => {
  const files = workspace(t);
  const rowsOf = async (args) => {
    t.like(await files.run(`mock history ${args}`), { status: 0 });
    return (await history(t, files)).rows;
  };
  const json = await rowsOf('--batch-size 100');
  t.deepEqual(await rowsOf('--format parquet'), json);
  t.notDeepEqual(await rowsOf('--seed 8'), json);
  files.write('real/clicks/a.csv', 'mine');
  t.regex((await files.run('mock history --base real')).stderr, /^error: real.clicks: the folder holds data/);
  t.is(files.list('real').length, 2);
});

test('one customer over several unsorted files of any format is one history', async (t) => {
  const files = workspace(t, {
    'data/impressions/dt=2025-08-15/a.csv':
      'Ranking_ID;customer_id;impressions\n007;1;"[{""item_id"": 7, ""is_order"": false}]"',
    'data/clicks/a.json': [click(2, '2025-08-12 09:00'), click(5, '2025-08-14 09:00')],
    'data/clicks/b.csv': 'click_time,item_id,customer_id\n14/08/2025 08:00,4,1\n1754816400,1,1',
  });
  await (
    await Table.from([click(6, new Date('2025-08-14T10:00Z')), click(3, new Date('2025-08-13T10:00Z'))])
  ).write(files.path('data/clicks/c.parquet'));
  t.like((await history(t, files)).rows, [
    { as_of_date: '2025-08-15', ranking_id: '007', actions: [6, 5, 4, 3, 2, 1] },
  ]);
});

test('a bad record is quarantined whole with its file, line and reason, and its neighbours are kept', async (t) => {
  const bad = [
    ['{"customer_id": 1, "item_id', /JSON is not valid/],
    [{ item_id: 9, click_time: '2025-08-14', page: 'home' }, /has no customer/],
    [click(9, '2025-08-14', ''), /has no customer/],
    [click(null, '2025-08-14'), /has no item/],
    [click('sku-9', '2025-08-14'), /"sku-9" is not a whole number/],
    [click(9, null), /has no time/],
    [click(9, '2025-02-30'), /"2025-02-30" is not a time/],
  ];
  const clicks = lines(...bad.flatMap(([record], index) => [click(index + 1, `2025-08-0${index + 1}`), record]));
  const files = workspace(t, { ...SHOWN, 'data/clicks/a.json': clicks });
  const { rows, quarantine, stderr } = await history(t, files);
  t.like(rows, [{ customer_id: 1, actions: [7, 6, 5, 4, 3, 2, 1] }]);
  t.regex(stderr, /warning: 7 bad records are in out._quarantine_clicks/);
  for (const [index, [record, reason]] of bad.entries()) {
    const entry = quarantine('clicks')[index];
    t.like(entry, { text: lines(record), place: { line: 2 * index + 2 } });
    t.regex(`${entry.place.file}: ${entry.reason}`, new RegExp(`a.json: .*${reason.source}`));
  }
  t.regex(
    (await files.run('history --on-error fail')).stderr,
    /^error: data.clicks.a.json, line 2: the JSON is not valid/,
  );
});

test('in a JSON array, a record that lost a bracket or a quote spoils only itself', async (t) => {
  const good = [1, 2, 3].map((item) => click(item, `2025-08-0${item}`));
  for (const indent of [0, 2]) {
    const [first, second, third] = good.map((record) => JSON.stringify(record, null, indent));
    const records = [first, first.slice(0, -1), second, second.replace('"item_id"', '"item_id'), third];
    const text = `[\n${records.join(',\n').replaceAll(/^/gm, ' '.repeat(indent))}\n]`;
    const { rows, quality } = await history(t, workspace(t, { ...SHOWN, 'data/clicks/a.json': text }));
    t.deepEqual([rows[0].actions, quality.inputs.clicks.quarantined], [[3, 2, 1], 2]);
  }
});

test('a bad row of a Parquet file is quarantined with the columns that the job does not read', async (t) => {
  const files = workspace(t, SHOWN);
  const clicks = Array.from({ length: 40_000 }, (_, row) => ({
    ...click(row === 30_000 ? null : 1, '2025-08-14'),
    page: `p${row}`,
  }));
  await (await Table.from(clicks)).write(files.path('data/clicks/a.parquet'));
  t.like((await history(t, files)).quarantine('clicks'), [
    { place: { row: 30_001, column: 'item_id' }, row: clicks[30_000] },
  ]);
});

test('bad carousels are quarantined, and the others keep their items', async (t) => {
  const withShown = (impressions) => ({ ...carousel('2025-08-15'), impressions });
  const records = [
    withShown('none'),
    carousel('dt=2025-08-15'),
    withShown([{ item_id: 1, is_order: true }, { is_order: true }]),
    withShown(null),
    carousel('soon'),
    withShown([{ item_id: 3 }]),
    withShown([]),
  ];
  const { rows, quarantine, quality } = await history(
    t,
    workspace(t, { 'data/impressions/a.json': lines(...records) }),
  );
  t.deepEqual(
    rows.map((row) => row.impressions),
    [[{ item_id: 7, is_order: false }], [{ item_id: 3, is_order: null }], []],
  );
  t.deepEqual(
    quarantine('impressions').map(({ place }) => place.line),
    [1, 3, 4, 5],
  );
  t.is(quarantine('impressions')[1].reason, 'in impression 2, there is no item');
  t.like(quality, { nullLabels: 1, emptyCarousels: 1 });
});

test('the quality report counts what was planted', async (t) => {
  const shown = [4, 5, 6].map((item_id) => ({ item_id, is_order: true }));
  const files = workspace(t, {
    'data/impressions/a.json': [
      { ...carousel('2025-08-15'), impressions: shown },
      carousel('2025-08-02', 2),
      carousel('2025-08-01'),
    ],
    'data/clicks/a.json': [
      ...Array.from({ length: 3 }, () => ({ ...click(1, '2025-08-10 10:00'), dt: 'dt=2025-08-10' })),
      { ...click(2, '2025-08-15 10:00'), dt: 'dt=2025-08-14' },
      { ...click(0, '2025-08-11'), dt: 'unknown' },
      click(3, '2999-01-01'),
      click(3, '2020-01-01'),
    ],
    'data/orders/a.csv': 'order_date,customer_id,config_id\n2025-08-15,1,4\n2025-08-14,1,5\n2025-08-15,2,6',
  });
  const { quality, rows } = await history(t, files, '--external-upstream-scan --fail-on-same-day-leak');
  t.deepEqual(
    rows.map((row) => row.actions),
    [[], [5, 0, 1, 1, 1]],
  );
  t.deepEqual(quality, {
    qualityVersion: 1,
    firstDay: '2025-08-02',
    lastDay: '2025-08-15',
    inputs: {
      clicks: { rowsIn: 7, kept: 4, filtered: 3, quarantined: 0 },
      impressions: { rowsIn: 3, kept: 2, filtered: 1, quarantined: 0 },
      orders: { rowsIn: 3, kept: 1, filtered: 2, quarantined: 0 },
    },
    futureActions: 1,
    exactDuplicates: 2,
    zeroItemIds: 1,
    dtMismatches: 2,
    emptyCarousels: 0,
    nullLabels: 0,
    labelsWithoutOrder: 2,
    histories: 2,
    emptyHistories: 1,
    historiesOutOfOrder: 0,
    leakingHistories: 0,
    actionsOnImpressionDays: 2,
  });
});

// No input makes the builder leak, so this hands the command's last step a report that says it did.
test('a leak is a warning, or with the gate, status 2', async (t) => {
  const cli = new URL('../dist/src/cli/', import.meta.url);
  const report = (failOnSameDayLeak) => {
    const input = `
      import { reportHistory } from '${cli}history-summary.js';
      import { Terminal } from '${cli}terminal.js';
      const summary = { folder: 'out', rows: 1, stages: [], quality: { inputs: {}, leakingHistories: 1 } };
      reportHistory(summary, { failOnSameDayLeak: ${failOnSameDayLeak} }, new Terminal({ quiet: true }));`;
    return run(process.execPath, ['--input-type=module'], { input });
  };
  const message = 'The leak check found an action of its own day or later in 1 history. Do not train on out.\n';
  t.like(await report(false), { status: 0, stderr: `warning: ${message}` });
  t.like(await report(true), { status: 2, stderr: `error: ${message}` });
});

test("users' own columns, types and text ids", async (t) => {
  const files = workspace(t, {
    'shown.json': [{ day: '2025-08-15', ranking_id: 1, user: '007', impressions: [{ sku: 7, bought: 1 }] }],
    'events.csv':
      'user,sku,verb,ts\n007,1,View,1755000000\n7,2,view,1755000001\n007,3,like,1755000002\n007,4,poke,1755000003',
  });
  const map = [
    'customer_id=user',
    'item_id=sku',
    'is_order=bought',
    'impressions.dt=day',
    'events.action_type=verb',
    'time=ts',
  ];
  const args = `--impressions-path shown.json --events-path events.csv --action-types view=1,like=4 --map ${map.join(' --map ')}`;
  const { rows, quarantine, quality } = await history(t, files, args);
  t.like(rows, [
    { customer_id: '007', impressions: [{ item_id: 7, is_order: true }], actions: [3, 1], action_types: [4, 1] },
  ]);
  t.regex(quarantine('events')[0].reason, /"poke" is none of the types "like", "view"/);
  t.is(quality.labelsWithoutOrder, null);
});

test('an empty input of actions is a warning', async (t) => {
  const { rows, stderr } = await history(
    t,
    workspace(t, { ...SHOWN, 'data/atc/_SUCCESS': '', 'data/orders/a.json': [] }),
  );
  t.like(rows, [{ actions: [] }]);
  t.regex(stderr, /warning: The atc input has no records.\nwarning: The orders input has no records./);
});

test('what cannot be used fails with its place and what to try, and writes no run', async (t) => {
  const files = workspace(t, {
    'shown.json': [carousel('2025-08-15')],
    'none.json': [],
    'bad.json': [click(1, 'never'), click(null, '2025-08-14')],
    'other.csv': 'customer_id,item,click_time\n1,2,2025-08-14',
    'vague.csv': 'customer_id,item_id,click_time\n1,2,03/04/2025',
  });
  const shown = '--impressions-path shown.json';
  for (const [args, message] of [
    ['--max-actions 5', /data.impressions: there is no such folder.*--demo/],
    ['--clicks-path bad.json', /--impressions-path is missing/],
    ['--impressions-path none.json', /none.json: the impressions have no records/],
    [`${shown} --clicks-path bda.json`, /bda.json: there is no such file.*"bad.json"/],
    [`${shown} --clicks-path bad.json`, /bad.json, line 1, column "click_time": no record of this input is usable/],
    [`${shown} --clicks-path other.csv`, /other.csv: the table has no column "item_id".*--map clicks.item_id=NAME/],
    [`${shown} --clicks-path vague.csv`, /vague.csv, line 2.*--date-order/],
    [`${shown} --spill-dir nowhere`, /nowhere: --spill-dir must name a folder/],
    [`${shown} --out . --no-run-folder`, /the output holds the input/],
  ]) {
    const { status, stderr } = await files.run(`history ${args}`);
    t.is(status, 1, args);
    t.regex(stderr, message);
  }
  t.false(files.list().some((name) => /_SUCCESS|partial/.test(name)));
});
