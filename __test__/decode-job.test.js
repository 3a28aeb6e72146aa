import { createReadStream, readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';

import test from 'ava';
import { DecodeError, decodeMplogStream, decodeMplogTable, decodeMplogToFile, inspectMplog, Table } from 'featureloop';

import { entities, FIRST_TIME, frame, jsonLines, largeLogFile, makeLog, SCHEMA, workspace } from './helpers/index.js';

const schema = SCHEMA;
const WIDER = [
  { name: 'bid', type: 'FP16' },
  { name: 'ctr', type: 'FP64' },
];
const widerLog = (options) =>
  makeLog([{ entity_id: 'w', bid: 2, ctr: 0.1 }], { schema: WIDER, version: 2, ...options });
const SCHEMAS = { 'schemas/ranker/1.json': SCHEMA, 'schemas/ranker/2.json': WIDER };
const names = (table) => table.schema.map(({ name }) => name);
/** A log whose second row has a flag that no row has. */
const badLog = () =>
  Buffer.from(makeLog().toString('latin1').replace('\x01\0\0\x80\x3e', '\x07\0\0\x80\x3e'), 'latin1');

test('a log file gives each entity its log, and its own parent when there is one each', async (t) => {
  const logs = [[], ['p'], ['p', 'q'], ['p', 'q', 'r']].map((parentEntities) =>
    makeLog(entities(2), { parentEntities, trackingId: 't' }),
  );
  const table = await decodeMplogTable(gzipSync(Buffer.concat([frame([]), frame(logs)])), { schema });
  const first = {
    entity_id: 'e0',
    timestamp_ns: FIRST_TIME,
    mp_config_id: 'ranker',
    version: 1,
    format_type: 0,
    user_id: 'u1',
    tracking_id: 't',
    parent_entity: null,
    ctr: 0,
    title: 'title 0',
    orders: 0n,
  };
  t.deepEqual(Object.entries(table.rows()[0]), Object.entries(first));
  t.deepEqual(table.column('parent_entity').values, [null, null, 'p', 'p', 'p', 'q', '["p","q","r"]', '["p","q","r"]']);
});

test('a schema that first appears late still gets its columns, and types widen', async (t) => {
  const files = workspace(t, {
    ...SCHEMAS,
    'a.log': Buffer.concat([largeLogFile(6), frame([widerLog({ createdAt: new Date(1000) }), makeLog()])]),
  });
  const summary = await decodeMplogToFile(files.path('a.log'), {
    schema: files.path('schemas'),
    output: files.path('out.arrow'),
  });
  t.like(summary, {
    rows: 120_003,
    logs: 242,
    models: [
      { version: 1, entities: 120_002 },
      { version: 2, entities: 1 },
    ],
  });
  const table = await Table.from(files.path('out.arrow'));
  t.deepEqual(names(table).slice(-5), ['created_at', 'ctr', 'title', 'orders', 'bid']);
  t.like(table.column('ctr'), { type: 'float64', metadata: { 'featureloop.type': 'FP64' } });
  t.like(table.rows().slice(-3), [
    { entity_id: 'w', created_at: 1_000_000n, ctr: 0.1, title: null, bid: 2 },
    { entity_id: 'e0', created_at: null, bid: null },
    { entity_id: 'e1', ctr: 0.25 },
  ]);
  t.deepEqual(
    files.list().filter((name) => !name.startsWith('schemas')),
    ['a.log', 'out.arrow'],
  );

  const picked = await decodeMplogToFile(files.path('a.log'), {
    schema: files.path('schemas'),
    features: ['bid'],
    output: files.path('bid.arrow'),
  });
  t.like(picked, { rows: 120_003, columns: 10 });
});

test('types that cannot share a column can be split by model', async (t) => {
  const other = [{ name: 'orders', type: 'FP64' }];
  const files = workspace(t, {
    ...SCHEMAS,
    'schemas/ads/0.json': other,
    'a.log': frame([makeLog(), makeLog([{ orders: 0.5 }], { schema: other, modelProxyId: 'ads', version: 0 })]),
  });
  const decode = (options) =>
    decodeMplogToFile(files.path('a.log'), {
      schema: files.path('schemas'),
      output: files.path('out.parquet'),
      ...options,
    });
  await t.throwsAsync(decode(), {
    code: 'TYPE_CONFLICT',
    message: /"orders".*INT64 in model "ranker", version 1, and FP64 in model "ads".*--split-by-model/,
  });
  await decode({ splitByModel: true });
  t.deepEqual(files.list('out.parquet'), ['_SUCCESS', 'ads', 'ads/0.parquet', 'ranker', 'ranker/1.parquet']);
  t.like((await Table.from(files.path('out.parquet/ads'))).rows(), [{ entity_id: 'entity_0', orders: 0.5 }]);
});

for (const extension of ['parquet', 'arrow', 'csv', 'jsonl']) {
  test.serial(`one thread and many write the same ${extension} bytes`, async (t) => {
    const mixed = frame([widerLog({ format: 'arrow' }), badLog(), makeLog(entities(9), { format: 'parquet' })]);
    const files = workspace(t, {
      ...SCHEMAS,
      'a.log': Buffer.concat([mixed, largeLogFile(8), mixed, largeLogFile(8)]),
    });
    const outputs = [];
    for (const threads of [1, 5]) {
      const output = files.path(`${threads}.${extension}`);
      const summary = await decodeMplogToFile(files.path('a.log'), {
        schema: files.path('schemas'),
        output,
        threads,
        onError: 'quarantine',
        onWarning() {},
      });
      t.like(summary, { rows: 320_020, quarantined: 2 });
      outputs.push(Buffer.concat([readFileSync(output), readFileSync(summary.quarantine)]));
    }
    t.true(outputs[0].equals(outputs[1]));
  });
}

test('quarantine keeps each bad record whole, and resumes at the next frame', async (t) => {
  const broken = frame([makeLog()]).fill(0xee, 0, 8);
  const files = workspace(t, {
    'a.log': Buffer.concat([frame([makeLog(), badLog()]), broken, frame([makeLog(entities(1, 9))])]),
  });
  const decode = (options) =>
    decodeMplogToFile(files.path('a.log'), { schema, output: files.path('out.jsonl'), ...options });
  t.like(await t.throwsAsync(decode()), { code: 'INVALID_FORMAT', frame: 1, log: 2, entity: 2 });
  t.deepEqual(files.list(), ['a.log']);

  const warnings = [];
  await decode({ onError: 'quarantine', onWarning: (warning) => warnings.push(warning) });
  t.deepEqual(warnings, [`2 bad records are in ${files.path('out.jsonl.quarantine.jsonl')}.`]);
  t.deepEqual(
    jsonLines(files.read('out.jsonl')).map((row) => row.entity_id),
    ['e0', 'e1', 'e9'],
  );
  const [record, skipped] = jsonLines(files.read('out.jsonl.quarantine.jsonl'));
  t.deepEqual(Buffer.from(record.base64, 'base64').subarray(8), badLog());
  t.like(skipped, { quarantineVersion: 1, place: { frame: 2, byte: 4096 }, base64: broken.toString('base64') });

  files.write('a.log', frame([makeLog()]));
  await decode();
  t.deepEqual(files.list(), ['a.log', 'out.jsonl']);
});

test("a log table's bad rows are quarantined in order, with all their columns", async (t) => {
  const good = makeLog().toString('base64');
  const files = workspace(t, {
    'a.csv': `note,features,created_at\nok,${good},2025-08-15\nempty,,2025-08-15\nshort\nlate,${good},soon\nok,${good},\n`,
  });
  t.like(await t.throwsAsync(decodeMplogTable(files.path('a.csv'), { schema })), { line: 3, column: 'features' });
  const summary = await decodeMplogToFile(files.path('a.csv'), {
    schema,
    output: files.path('out'),
    onError: 'quarantine',
    onWarning() {},
  });
  t.like(summary, { rows: 4, logs: 2, quarantined: 3 });
  t.like(jsonLines(files.read('out/_quarantine.jsonl')), [
    { place: { line: 3 }, row: { note: 'empty', features: null } },
    { place: { line: 4 }, text: 'short' },
    { place: { line: 5, column: 'created_at' }, text: `late,${good},soon` },
  ]);
});

test('a log table can be rows, with renamed and further columns', async (t) => {
  const rows = [
    {
      Body: makeLog(entities(2), { modelProxyId: '' }),
      model: 'ranker',
      ids: [3e9, 2],
      region: 'south',
      user_id: 7,
      title: 'x',
    },
  ];
  const warnings = [];
  const options = {
    schema,
    featuresColumn: 'body',
    modelColumn: 'model',
    entitiesColumn: 'ids',
    onWarning: (warning) => warnings.push(warning),
  };
  const table = await decodeMplogTable(rows, { ...options, keep: ['region', 'title', 'format_type'] });
  t.deepEqual(table.rows()[0], {
    entity_id: '3000000000',
    mp_config_id: 'ranker',
    user_id: 7,
    region: 'south',
    title: 'x',
    format_type: 0,
    ctr: 0,
    feature_title: 'title 0',
    orders: 0n,
  });
  t.regex(warnings.join(), /"title" is in the column "feature_title"/);
  await t.throwsAsync(decodeMplogTable(rows, { ...options, keep: ['regoin'] }), { message: /Did you mean "region"/ });
  await t.throwsAsync(decodeMplogTable(rows, { schema }), { message: /no column "features".*--features-column/ });
  await t.throwsAsync(decodeMplogTable([{ ...rows[0], ids: ['a'] }], options), {
    instanceOf: DecodeError,
    message: /row 1.*1 entity id but 2 rows/,
  });
});

test('rows of 5 MB are read from text tables', async (t) => {
  const log = makeLog(entities(100).map((row) => ({ ...row, title: 'x'.repeat(50_000) }))).toString('base64');
  for (const text of [
    `features\n${log}\n"${log}"`,
    `{"features":"${log}"}\n`.repeat(2),
    JSON.stringify([{ features: log }, { features: log }]),
  ]) {
    t.is((await decodeMplogTable(Buffer.from(text), { schema })).numRows, 200);
    await t.throwsAsync(decodeMplogTable(Buffer.from(text), { schema, maxRecordSize: 1 << 20 }), {
      code: 'LIMIT_EXCEEDED',
      message: /1 MiB.*--max-record-size/,
    });
  }
});

test('from and to skip folders without opening them', async (t) => {
  const hours = ['2025-08-14/23', '2025-08-15/08', '2025-08-15/09', '2025-08-16/00'];
  const files = workspace(
    t,
    Object.fromEntries(
      hours.map((hour, index) => [
        `ranker/${hour}/a.log`,
        index === 0 ? 'unreadable' : frame([makeLog(entities(1, index))]),
      ]),
    ),
  );
  const ids = async (input, options) =>
    (await decodeMplogTable(files.path(input), { schema, ...options })).column('entity_id').values;
  t.deepEqual(await ids('', { from: '2025-08-15T09' }), ['e2', 'e3']);
  t.deepEqual(await ids('ranker/*/*/*.log', { from: '2025-08-15', to: '2025-08-15' }), ['e1', 'e2']);
  await t.throwsAsync(ids('', { from: '2026-01-01' }), { code: 'INPUT_NOT_FOUND' });
  await t.throwsAsync(ids('', { to: '15/08/2025' }), { code: 'INVALID_OPTION' });
  await t.throwsAsync(ids('', {}), { message: /2025-08-14/ });
});

test('a stream is pulled, takes endless input, and can be left early', async (t) => {
  let produced = 0;
  async function* endless() {
    for (;;) yield makeLog(entities(1, produced++));
  }
  for await (const table of decodeMplogStream(endless(), { schema })) {
    t.deepEqual(table.rows(), entities(1, produced - 1));
    if (produced === 3) break;
  }
  const files = workspace(t, { 'a.log': largeLogFile(12) });
  const sizes = [];
  for await (const table of decodeMplogStream(createReadStream(files.path('a.log')), { schema }))
    sizes.push(table.numRows);
  t.true(sizes.length > 1);
  t.is(
    sizes.reduce((sum, size) => sum + size),
    240_000,
  );

  const stream = decodeMplogStream(files.path('a.log'), { schema });
  await stream.next();
  t.deepEqual(await stream.return(), { done: true, value: undefined });
});

test('progress ends at the whole input, and an abort is an error with its reason', async (t) => {
  const [input, seen] = [largeLogFile(12), []];
  await decodeMplogTable(input, { schema, onProgress: (progress) => seen.push(progress) });
  t.deepEqual(seen.at(-1), { bytesRead: input.length, totalBytes: input.length, rows: 240_000 });

  const controller = new AbortController();
  const stream = decodeMplogStream(input, { schema, signal: controller.signal });
  await stream.next();
  controller.abort('enough');
  t.is((await t.throwsAsync(stream.next(), { name: 'AbortError', code: 'CANCELLED' })).cause.message, 'enough');
});

test('inspection needs no schema, and counts damage', async (t) => {
  const logs = [
    makeLog(),
    widerLog({ format: 'arrow', compress: true }),
    Buffer.from('junk'),
    makeLog([{ ctr: 1, title: 'a', orders: 1 }], { format: 'parquet' }),
  ];
  const found = await inspectMplog(Buffer.concat([frame(logs, 8192), frame([], 8192)]));
  t.like(found, {
    frames: 2,
    emptyFrames: 1,
    frameCapacity: 16_384,
    logs: 3,
    entities: 4,
    compressedLogs: 1,
    damaged: 1,
  });
  t.is(found.frameValidBytes, Buffer.concat(logs).length + 48);
  t.deepEqual(found.timeSpan, [FIRST_TIME, FIRST_TIME + 3n]);
  t.deepEqual(found.models[0], {
    modelProxyId: 'ranker',
    version: 1,
    formats: ['proto', 'parquet'],
    logs: 2,
    entities: 3,
  });
  t.like(found.problems, [{ code: 'INVALID_PROTOBUF', log: 3 }]);
});
