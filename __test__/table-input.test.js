import { gzipSync } from 'node:zlib';

import test from 'ava';
import { decodeMplogTable, Table } from 'featureloop';

import { entities, makeLog, SCHEMA, workspace } from './helpers/index.js';

const from = (text, options) => Table.from(Buffer.from(text), options);
const types = (table) => Object.fromEntries(table.schema.map(({ name, type }) => [name, type]));
const utf16 = (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le');
const micros = (iso) => BigInt(Date.parse(iso)) * 1000n;

const CLEAN =
  'id,name,price,sold,at\n007,"Café, ""Noir""",1.5,true,2025-08-15T09:30:00Z\n12,,-20.25,false,2025-08-03T00:00:00Z\n';
const ROWS = [
  { id: '007', name: 'Café, "Noir"', price: 1.5, sold: true, at: micros('2025-08-15T09:30Z') },
  { id: '12', name: null, price: -20.25, sold: false, at: micros('2025-08-03T00:00Z') },
];
const delimited = (delimiter) => CLEAN.replace(/,(?! )/g, delimiter);
const SAVED = {
  'as it is': CLEAN,
  'with a byte-order mark': `\ufeff${CLEAN}`,
  'as UTF-16': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
  'as big-endian UTF-16 with no mark': Buffer.from(CLEAN, 'utf16le').swap16(),
  'as Windows-1252': Buffer.from(CLEAN, 'latin1'),
  'with CRLF': CLEAN.replaceAll('\n', '\r\n'),
  'with CR': CLEAN.replaceAll('\n', '\r'),
  'with no last line ending': CLEAN.trim(),
  'with gzip': gzipSync(CLEAN),
  'with tabs': delimited('\t'),
  'with bars': delimited('|'),
  'with spaces after its commas': delimited(', '),
  'with semicolons and decimal commas': delimited(';').replaceAll('.', ','),
  'with a sep line': `sep=:\n${delimited(':').replace(/2025\S+/g, '"$&"')}`,
  'with a title': `Sales, August\n\n${CLEAN}`,
  'with empty rows and columns': CLEAN.replaceAll('\n', ',,\n,,,,,,\n\n'),
  'with spaces around its names': CLEAN.replace('name', ' name '),
  'with other booleans': CLEAN.replace('true', 'TRUE').replace('false', '0'),
  'with the day first': CLEAN.replace('2025-08-15T09:30:00Z', '15/08/2025 09:30').replace(
    '2025-08-03T00:00:00Z',
    '03/08/2025',
  ),
  'with the month first': CLEAN.replace('2025-08-15T09:30:00Z', '8/15/2025 9:30 AM').replace(
    '2025-08-03T00:00:00Z',
    '8/3/2025',
  ),
};

for (const [how, content] of Object.entries(SAVED)) {
  test(`reads a CSV file saved ${how}`, async (t) => t.deepEqual((await from(content)).rows(), ROWS));
}

test('a late value decides a type as much as an early one', async (t) => {
  const table = await from(
    `a,b,c,d,e\n${'1,1,1,1,1\n'.repeat(100_000)}01,1.5,18446744073709551615,123456789012345678901,\n`,
  );
  t.deepEqual(types(table), { a: 'utf8', b: 'float64', c: 'uint64', d: 'utf8', e: 'int64' });
  t.deepEqual(table.rows().at(-1), { a: '01', b: 1.5, c: 2n ** 64n - 1n, d: '123456789012345678901', e: null });
  t.deepEqual((await from('a\n9007199254740993\n0.5')).column('a').values, ['9007199254740993', '0.5']);
});

test('what can be read two ways is an error that names the option', async (t) => {
  t.like(
    await t.throwsAsync(from('d\n01/01/2025\n03/04/2025'), {
      code: 'AMBIGUOUS_INPUT',
      message: /"03\/04\/2025".*--date-order/,
    }),
    { line: 3, column: 'd' },
  );
  t.deepEqual((await from('d\n03/04/2025', { dateOrder: 'mdy' })).rows(), [{ d: new Date('2025-03-04') }]);
  await t.throwsAsync(from('a;b\n1,234;x'), { code: 'AMBIGUOUS_INPUT', message: /--decimal/ });
  t.like((await from('a;b\n1,234;x', { decimal: 'comma' })).rows(), [{ a: 1.234 }]);
  t.like((await from('a;b\n1.234;x', { decimal: 'comma' })).rows(), [{ a: 1234 }]);
  t.like((await from('a,b\n"1,2",10.120.130.140')).rows(), [{ a: '1,2', b: '10.120.130.140' }]);
});

test('empty text alone on its line is a row', async (t) => {
  t.deepEqual((await from('a\nx\n""\n\ny')).column('a').values, ['x', '', 'y']);
});

test('another code page is not taken for Windows-1252', async (t) => {
  const cyrillic = Buffer.from('city\nOslo\n\xcc\xee\xf1\xea\xe2\xe0', 'latin1');
  t.like(await t.throwsAsync(from(cyrillic), { code: 'AMBIGUOUS_INPUT', message: /--encoding/ }), { line: 3 });
  t.deepEqual((await from(cyrillic, { encoding: 'windows-1251' })).column('city').values, ['Oslo', 'Москва']);
});

test('a time with no offset is in the given zone', async (t) => {
  t.is(
    (await from('t\n2025-08-15 09:30', { timezone: 'Asia/Kolkata' })).column('t').at(0),
    micros('2025-08-15T04:00Z'),
  );
  t.like((await from('t\n2025-08-15 09:30:00.000000001')).column('t'), { type: 'timestamp[ns, UTC]' });
  await t.throwsAsync(from('t\n1', { timezone: 'Asia/Kolkatta' }), { message: /Did you mean "Asia\/Kolkata"/ });
});

test('a bad record is named by its line', async (t) => {
  for (const [text, line, message] of [
    ['a,b\n"1\n2",3\n4,5,6\n', 4, /3 cells, and the header has 2/],
    ['a,b\r1,2\r3,"4\r', 3, /never closed/],
    ['a,b\n"1"x,2\n', 2, /follows a closing quote/],
    [Buffer.concat([Buffer.from('a\né\né\n'), Buffer.of(0xff)]), 4, /not valid UTF-8/],
    ['{"a":1}\n\n{"a":}\n', 3, /JSON is not valid/],
    ['{"a":1}\n{"a":1,"a":2}\n', 2, /repeats a key/],
    ['[{"a":1},\n7]', 2, /expected an object/],
    ['[{"a":1},\n{"a":2}', 2, /cut short/],
    [`{"a":${'['.repeat(10_000)}${']'.repeat(10_000)}}`, 1, /100 levels.*--max-depth/],
  ]) {
    t.like(await t.throwsAsync(from(text), { message }), { line, file: 'the input' });
  }
  await t.throwsAsync(from('a,a\n1,2'), { message: /two columns are named "a"/ });
  await t.throwsAsync(from(gzipSync(CLEAN).subarray(0, -9)), {
    code: 'INVALID_INPUT',
    message: /gzip data is damaged or cut short/,
  });
  await t.throwsAsync(from('PAR1 and nothing more'), { code: 'INVALID_INPUT', message: /Parquet file is damaged/ });
});

test('JSON keeps its digits and its nesting, as lines, objects or one array', async (t) => {
  const records = [
    '{\n"n":9007199254740993,"x":1,"s":{"a":[1]},"mixed":1,"t":"]\\""}',
    '{"x":"NaN","s":{"b":"\\u00e9"},"mixed":[true]}',
  ];
  for (const text of [
    records.map((record) => record.replace('\n', '')).join('\r\n'),
    records.join('\n'),
    `\ufeff [${records}]\n`,
  ]) {
    t.deepEqual((await from(text)).rows(), [
      { n: 9007199254740993n, x: 1, s: { a: BigInt64Array.of(1n), b: null }, mixed: '1', t: ']"' },
      { n: null, x: Number.NaN, s: { a: null, b: 'é' }, mixed: '[true]', t: null },
    ]);
  }
});

test('a folder is one table, with columns from its names', async (t) => {
  const files = workspace(t, {
    'city=New%20Delhi/n=1/a.csv': 'id,x\n1,2\n',
    'city=__HIVE_DEFAULT_PARTITION__/n=2/b.csv': 'X,extra,ID\n0.5,e,007\n',
    'city=Pune/n=3/empty.csv': '',
    'city=Pune/_temporary/c.csv': 'junk',
    '.hidden.csv': 'junk',
  });
  await Table.from([{ id: 'z', x: 3 }]).then((table) => table.write(files.path('city=Pune/n=3/d.parquet')));
  const expected = [
    { id: '1', x: 2, city: 'New Delhi', n: 1n, extra: null },
    { id: 'z', x: 3, city: 'Pune', n: 3n, extra: null },
    { id: '007', x: 0.5, city: null, n: 2n, extra: 'e' },
  ];
  for (const input of ['', '*', '**/*']) t.deepEqual((await Table.from(files.path(input))).rows(), expected);
  await t.throwsAsync(Table.from(files.path('city=Puen')), {
    code: 'INPUT_NOT_FOUND',
    message: /Did you mean "city=Pune"/,
  });
  await t.throwsAsync(Table.from([Buffer.from('a\ntrue'), Buffer.from('{"a":[1]}')]), {
    code: 'TYPE_CONFLICT',
    message: /item 2.*column "a".*item 1/,
  });
});

test('log tables, schemas and logs as text are read however they were saved', async (t) => {
  const log = makeLog();
  const files = workspace(t, {
    'schema.json': utf16(JSON.stringify(SCHEMA)),
    'logs.csv': utf16(`Export\r\n FEATURES ;User_ID;Created_At;HOUR\r\n${log.toString('hex')};0042;1755250200000;09`),
    'log.txt': utf16(log.toString('base64').replace(/.{16}/g, '$&\r\n')),
  });
  const decode = async (name) =>
    (await decodeMplogTable(files.path(name), { schema: files.path('schema.json') })).rows();
  t.deepEqual(await decode('log.txt'), entities(2));
  t.deepEqual(
    await decode('logs.csv'),
    entities(2).map((row) => ({ ...row, user_id: '0042', created_at: micros('2025-08-15T09:30Z'), hour: 9n })),
  );
});

test('row objects become columns, or say why they cannot', async (t) => {
  const row = {
    b: true,
    i: 1,
    f: -0,
    big: 2n ** 63n,
    s: '\ufeff',
    bytes: Uint8Array.of(1),
    list: Float64Array.of(0.5),
    nested: { a: [null, 'x'] },
    none: null,
  };
  const table = await Table.from([row, { when: new Date(5) }]);
  t.deepEqual(table.rows()[0], { ...row, when: null });
  t.deepEqual(table.column('when').values, BigInt64Array.of(0n, 5n));
  t.deepEqual(
    [table.column('i').isNull(1), table.column('i').nullCount, table.column('i').at(-2), table.column('i').at(2)],
    [true, 1, 1, undefined],
  );
  t.deepEqual((await Table.from(table.toIPC())).rows(), table.rows());
  t.deepEqual(Object.keys((await from('__proto__,constructor\n1,2')).rows()[0]), ['__proto__', 'constructor']);
  t.throws(() => table.column('lsit'), { message: /Did you mean "list"/ });
  t.like(await t.throwsAsync(Table.from([{ a: 1 }, { a: 'x' }]), { message: /mixes number and text/ }), {
    row: 2,
    column: 'a',
  });
  await t.throwsAsync(Table.from([{ a: 2n ** 64n }]), { message: /no 64-bit integer type/ });
  await t.throwsAsync(Table.from(7), { code: 'INVALID_OPTION' });
  t.is((await Table.from([])).numRows, 0);
});
