import { readFileSync } from 'node:fs';

import test from 'ava';
import { MessageConverter, Table, tableFromProtobuf, tableToProtobuf } from 'featureloop';

import { jsonLines, workspace } from './helpers/index.js';
import { comparable, fixture, hex } from './helpers/protobuf.js';

const PART = { proto: fixture('three.proto'), message: 'Part' };
const SHOP = {
  message: 'Order',
  protoText: `syntax = "proto3"; package shop;
    message Pair { string key = 1; string value = 2; }
    message Money { int64 cents = 1; }
    message Order { Pair tag = 1; repeated Money prices = 2; map<string, Money> fees = 3; int32 id = 4; }`,
};
const FLAGS = `--proto ${PART.proto} --message Part`;
const ROWS = [
  { name: 'a', count: 1, marks: [2] },
  { name: '', count: 0, marks: [] },
];

test('the table forms keep other columns, and a null message has every field null', async (t) => {
  const rows = [
    { offset: 1, value: hex('1005'), name: 'kept' },
    { offset: 2, value: null, name: null },
  ];
  const nested = await tableFromProtobuf(rows, PART);
  t.deepEqual(comparable(nested.rows()), [
    { offset: 1, value: { name: '', count: 5, marks: [] }, name: 'kept' },
    rows[1],
  ]);
  t.deepEqual(comparable((await tableToProtobuf(nested, PART)).rows()), comparable(rows));

  const warnings = [];
  const expanded = await tableFromProtobuf(rows, PART, {
    expanded: true,
    onWarning: (warning) => warnings.push(warning),
  });
  t.deepEqual(
    Object.entries(expanded.rows()[1]),
    Object.entries({ offset: 2, name: null, count: null, marks: null, source_name: null }),
  );
  t.regex(warnings.join(), /"name" is now "source_name"/);
  await t.throwsAsync(tableToProtobuf(expanded, PART, { expanded: true }), {
    message: /"offset" matches no field.*--ignore-unknown-columns/,
  });
  const back = await tableToProtobuf(expanded, PART, { expanded: true, ignoreUnknownColumns: true });
  t.deepEqual(comparable(back.rows()[0]), { value: [0x10, 5], offset: 1, source_name: 'kept' });
});

test('serializers replace the mapping of a type wherever it occurs', async (t) => {
  const converter = new MessageConverter();
  converter.registerSerializer('shop.Pair', ({ key, value }) => `${key}:${value}`, 'utf8');
  converter.registerDeserializer('shop.Pair', (text) => ({ key: text.split(':')[0], value: text.split(':')[1] }));
  converter.registerSerializer(
    'shop.Money',
    ({ cents }) => String(cents).padStart(3, '0').replace(/..$/, '.$&'),
    'decimal(20, 2)',
  );
  converter.registerDeserializer('shop.Money', (text) => ({ cents: BigInt(text.replace('.', '')) }));

  const messages = [hex('0a06 0a016b 120176  1202 0805  1200  1a07 0a0178 1202087b  2001'), hex('2002'), null];
  t.deepEqual(
    converter.arrowSchema(SHOP).map(({ type }) => type),
    ['utf8', 'list<decimal(20, 2)>', 'map<utf8, decimal(20, 2)>', 'int32'],
  );
  for (const orders of [await converter.fromProtobuf(messages, SHOP), converter.fromProtobufSync(messages, SHOP)]) {
    t.like(comparable(orders), [
      { tag: 'k:v', prices: [5n, 0n], fees: new Map([['x', 123n]]) },
      { tag: null, id: 2 },
      null,
    ]);
    t.deepEqual(comparable(await converter.toProtobuf(orders, SHOP)), comparable(messages));
    t.deepEqual(comparable(converter.toProtobufSync(orders, SHOP)), comparable(messages));
  }

  converter.registerSerializer('shop.Money', () => '0.125', 'decimal(20, 2)');
  await t.throwsAsync(converter.fromProtobuf(messages, SHOP), {
    code: 'TYPE_CONFLICT',
    message: /serializer of shop.Money/,
  });
  const mine = new Error('mine');
  converter.registerSerializer(
    'shop.Money',
    () => {
      throw mine;
    },
    'utf8',
  );
  await t.throwsAsync(converter.fromProtobuf(messages, SHOP), { is: mine });
  t.throws(() => converter.fromProtobufSync(messages, SHOP), { is: mine });

  converter.unregisterSerializer('shop.Money');
  converter.unregisterDeserializer('shop.Money');
  const usual = converter.fromProtobufSync(messages, SHOP);
  t.like(usual.at(0), { prices: [{ cents: 5n }, { cents: 0n }] });
  t.deepEqual(comparable(converter.toProtobufSync(usual, SHOP)), comparable(messages));
});

test('threads that share a serializer keep their rows in order', async (t) => {
  const converter = new MessageConverter();
  converter.registerSerializer('test.Part', ({ count }) => count, 'int64');
  const stream = Buffer.concat(Array.from({ length: 100_000 }, (_, index) => Uint8Array.of(2, 0x10, index % 101)));
  const counts = [];
  for await (const table of converter.streamFromProtobuf(stream, PART, { framing: 'delimited', threads: 4 }))
    counts.push(...table.column('value'));
  t.true(counts.length === 100_000 && counts.every((count, index) => count === BigInt(index % 101)));
});

test('every framing comes back as it went', async (t) => {
  const files = workspace(t, { 'rows.json': ROWS, 'one.json': ROWS.slice(0, 1) });
  for (const [input, output, framing] of [
    ['rows.json', 'a.parquet', 'table'],
    ['rows.json', 'a.csv', 'table'],
    ['rows.json', 'a.bin', 'delimited'],
    ['one.json', 'one.pb', 'single'],
    ['rows.json', 'a.jsonl', 'confluent'],
  ]) {
    const encoded = await files.run(
      `proto encode ${input} ${FLAGS} --framing ${framing} -o ${output}${framing === 'confluent' ? ' --schema-id 7' : ''}`,
    );
    t.is(encoded.status, 0, encoded.stderr);
    t.deepEqual(
      jsonLines((await files.run(`proto decode ${output} ${FLAGS} --framing ${framing} --json`)).stdout),
      JSON.parse(files.read(input)),
      output,
    );
  }
  t.deepEqual([...readFileSync(files.path('a.bin'))], [...hex('08 0a0161 1001 1a0102  00')]);
  t.regex(
    (await files.run(`proto encode rows.json ${FLAGS} --framing single -o two.pb`)).stderr,
    /one message, and there are 2/,
  );
  t.regex((await files.run(`proto decode a.bin ${FLAGS}`)).stderr, /--framing delimited/);
  t.false(files.list().includes('two.pb'));
});

test("Confluent's message indexes are 00 for a file's first message, and 02 04 for its third", async (t) => {
  for (const [message, indexes] of [
    ['Part', '00'],
    ['Tree', '02 04'],
    ['Tree.Leaf', '04 04 00'],
  ]) {
    const type = { ...PART, message };
    const table = await tableToProtobuf([{ value: {} }], type, { framing: 'confluent', schemaId: 258 });
    t.deepEqual([...table.column('value').at(0)], [...hex(`00 00000102 ${indexes}`)]);
    t.is((await tableFromProtobuf(table, type, { framing: 'confluent' })).numRows, 1);
    await t.throwsAsync(tableFromProtobuf(table, { ...PART, message: 'Nothing' }, { framing: 'confluent' }), {
      message: /test.Nothing is at \[1\]/,
    });
    await t.throwsAsync(tableFromProtobuf(table, type), { message: /starts like Confluent's prefix/ });
  }
});

test('a column of text is hex or base64, whichever gives messages', async (t) => {
  const counts = async (csv, options) =>
    (await tableFromProtobuf(Buffer.from(csv), PART, { expanded: true, ...options })).column('count').values;
  t.deepEqual(await counts('value\n1005\n1007'), Int32Array.of(5, 7));
  t.deepEqual(await counts('Body,x\nEAU=,1', { column: 'body' }), Int32Array.of(5));
  await t.throwsAsync(counts('value\n1005', { base64: true }), { code: 'INVALID_MESSAGE' });
  await t.throwsAsync(counts('values\nEAU='), { message: /Did you mean "values"/ });
});

test('bad messages go to quarantine whole, and a cut stream loses only its end', async (t) => {
  const files = workspace(t, { 'a.bin': hex('02 1001  01 10  02 1003  05 1004') });
  const decode = `proto decode a.bin ${FLAGS} --framing delimited -o out.parquet`;
  t.like(await files.run(decode), {
    status: 1,
    stderr: 'error: a.bin, row 2, field "count": the message ends inside a field.\n',
  });
  t.like(await files.run(`${decode} --on-error quarantine`), { status: 0 });
  t.deepEqual((await Table.from(files.path('out.parquet'))).column('count').values, Int32Array.of(1, 3));
  t.like(jsonLines(files.read('out.parquet.quarantine.jsonl')), [
    { place: { row: 2, field: 'count' }, row: { value: 'EA==' } },
    { place: { row: 4 }, base64: 'BRAE' },
  ]);
});

test('the deepest columns that the options allow do not overflow the stack', async (t) => {
  const type = { protoText: 'syntax = "proto3"; message Node { repeated Node next = 1; }', message: 'Node' };
  const write = (maxRecursion) =>
    new MessageConverter().writeFromProtobuf([{ value: hex('0a00') }], type, {
      maxRecursion,
      maxDepth: 1e6,
      threads: 2,
      output: workspace(t).path('a.parquet'),
    });
  t.like(await write(499), { rows: 1 });
  await t.throwsAsync(write(10_000), { code: 'LIMIT_EXCEEDED', message: /500 levels/ });
});

test('a mistake in a schema has its file, line and column', async (t) => {
  const files = workspace(t, {
    'a.bin': '',
    'main.proto': 'syntax = "proto3";\nimport "geo/point.proto";\nmessage Route { Point start = 1; }',
    'lib/geo/point.proto': Buffer.from('\ufeffsyntax = "proto3"; // é\rmessage Point { double lat = 1; }', 'utf16le'),
    'bad/geo/point.proto': 'syntax = "proto3";\nmessage Point {\n  double lat = 1\n}',
    'type.proto': 'syntax = "proto3";\nmessage A { Missing b = 1; }',
    'edition.proto': '// New.\nedition = "2023";\nmessage A {}',
    'deep.proto': 'message A {'.repeat(10_000),
  });
  const decode = (flags) => files.run(`proto decode a.bin --framing single --json --proto ${flags}`);
  t.like(await decode('main.proto -I lib --message Route'), { status: 0, stdout: '{"start":null}\n' });
  for (const [flags, message] of [
    ['main.proto -I bad --message Route', /^error: bad\/geo\/point.proto, line 4: at column 1, expected ';'/],
    ['main.proto --message Route', /^error: main.proto, line 2: .*geo\/point.proto.*--include/],
    ['main.proto -I lib --message Ruote', /Did you mean "Route"/],
    ['type.proto --message A', /^error: type.proto, line 2: at column 13, .*Missing/],
    ['edition.proto --message A', /^error: edition.proto, line 2: protobuf editions are not supported/],
    ['deep.proto --message A', /--max-depth/],
    ['mian.proto --message A', /Did you mean "main.proto"/],
  ]) {
    t.regex((await decode(flags)).stderr, message);
  }
});
