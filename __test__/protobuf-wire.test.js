// The wire rules and the mapping, with bytes written by hand.

import test from 'ava';
import { fromProtobufSync, MessageConverter, toProtobufSync } from 'featureloop';

import { comparable, fixture, hex } from './helpers/protobuf.js';

const THREE = { proto: fixture('three.proto'), message: 'Three' };
const TWO = { proto: fixture('two.proto'), message: 'Two' };
const TREE = { ...THREE, message: 'Tree' };

const decode = (text, options, type = THREE) => comparable(fromProtobufSync([hex(text)], type, options).at(0));
const encode = (row, options, type = THREE) => toProtobufSync([row], type, options).at(0);
const encodes = (t, row, text, options, type) => t.deepEqual([...encode(row, options, type)], [...hex(text)]);

test('a uint64 above 2^63 keeps every digit', (t) => {
  t.like(decode('08 81 80 80 80 80 80 80 80 80 01', {}, TREE), { id: 9223372036854775809n });
  encodes(t, { id: 9223372036854775809n }, '08 81 80 80 80 80 80 80 80 80 01', {}, TREE);
});

test('a oneof member that is false stays false, and the last member wins', (t) => {
  t.like(decode('9003 00'), { flag: false, label: null, part: null });
  encodes(t, { flag: false, label: null }, '9003 00');
  t.like(decode('a203 02 1001  9a03 01 61'), { label: 'a', part: null });
  t.like(decode('a203 02 1001  9003 01  a203 03 0a0161'), { flag: null, part: { name: 'a', count: 0 } });
  t.deepEqual(decode('9003 01  9a03 01 61', { fields: ['flag'] }), { flag: null });
  t.throws(() => encode({ flag: false, label: '' }), {
    code: 'INVALID_MESSAGE',
    message: /row 1, field "label": flag is set too/,
  });
});

test('times: absent is null, empty is the epoch, and nanos count forward', (t) => {
  t.like(decode(''), { at: null, took: null, boxed_int32: null });
  t.like(decode('b204 00  ba04 00  a205 00'), { at: 0n, took: 0n, boxed_int32: 0 });
  const before1970 = 'b204 11 08feffffffffffffffff01 1080cab5ee01';
  t.like(decode(before1970), { at: -1_500_000n });
  for (const at of [-1_500_000n, new Date(-1500), '1969-12-31T23:59:58.5Z']) encodes(t, { at }, before1970);
  encodes(t, { took: '-0.000000001s' }, 'ba04 0b 10ffffffffffffffffff01');
});

test('lost digits are a warning, and overflow an error', (t) => {
  const warnings = [];
  t.like(decode('b204 03 10e907', { onWarning: (warning) => warnings.push(warning) }), { at: 1n });
  t.regex(warnings.join(), /1 time lost digits.*--time-unit ns/);
  t.like(decode('b204 03 10e907', { timeUnit: 'ns' }), { at: 1001n });
  t.throws(() => decode('b204 07 08808080808001', { timeUnit: 'ns' }), { message: /field "at": \d+ seconds overflow/ });
  t.throws(() => decode('b204 06 108094ebdc03'), { message: /outside the range of a Timestamp/ });
});

test('an enum number that the schema lacks survives the round trip', (t) => {
  t.like(decode('8001 1b'), { one_color: '27' });
  t.like(decode('8001 1b', { enums: 'number' }), { one_color: 27 });
  for (const one_color of ['27', 27]) encodes(t, { one_color }, '8001 1b');
  t.like(decode('a006 01  8001 1b', {}, TWO), { one_state: '27' });
  t.throws(() => encode({ one_color: 'REDD' }), { message: /Did you mean "RED"/ });
});

test('the last scalar wins, and messages merge', (t) => {
  t.like(decode('18 01  18 02  72 01 61  72 01 62'), { one_int32: 2, one_string: 'b' });
  t.deepEqual(decode('8a01 06 0a0161 1a0101  8a01 04 1005 1802  8a01 02 1803').one_part, {
    name: 'a',
    count: 5,
    marks: [1, 2, 3],
  });
  t.throws(() => decode('8a01 01 10  8a01 01 05'), { message: /field "one_part": the message ends inside a field/ });
});

test('packed and unpacked are both read, and written as the schema says', (t) => {
  t.like(decode('b801 01  ba01 02 0203  b801 04  fa02 02 0103'), { many_int32: [1, 2, 3, 4], loose: [-1n, -2n] });
  encodes(t, { many_int32: [1, 300], loose: [-1, -2] }, 'ba01 03 01ac02  f802 01  f802 03');
});

test('the last map key wins, and an absent key or value is its default', (t) => {
  t.deepEqual(
    decode('e203 06 0a0161 120178  e203 03 120179  e203 06 0a0161 12017a').by_string,
    new Map([
      ['', 'y'],
      ['a', 'z'],
    ]),
  );
  const many = Array.from(
    { length: 20 },
    (_, index) => `ea03 06 080${index % 2} 1202 10${String(index).padStart(2, '0')}`,
  ).join('');
  t.deepEqual(
    [...decode(many).by_int64].map(([key, { count }]) => [key, count]),
    [
      [0n, 0x18],
      [1n, 0x19],
    ],
  );
  t.deepEqual(decode('ea03 00', { fields: ['by_int64.count'] }), { by_int64: new Map([[0n, { count: 0 }]]) });
  encodes(t, { by_string: { a: 'z', b: null } }, 'e203 06 0a0161 12017a');
});

test('unknown fields are skipped, or kept for the way back', (t) => {
  const unknown = '48 01  51 0000000000000000  5a 01 ff  63 6b 6c 64  75 00000000';
  t.deepEqual(decode(`${unknown} 08 07`, {}, TREE), { id: 7n, left: null, others: [] });
  const kept = fromProtobufSync([hex(`${unknown} 08 07`)], TREE, { keepUnknownFields: true });
  t.deepEqual([...toProtobufSync(kept, TREE).at(0)], [...hex(`08 07 ${unknown}`)]);
});

test('defaults are values or nulls, and a null message is a null row', (t) => {
  t.like(decode('c802 00'), {
    one_int32: 0,
    one_string: '',
    one_color: 'NO_COLOR',
    many_int32: [],
    maybe_int32: 0,
    maybe_bool: null,
  });
  t.like(decode('c802 00  18 00', { defaults: 'null' }), {
    one_int32: null,
    one_string: null,
    many_int32: null,
    by_string: null,
    maybe_int32: 0,
  });
  t.like(decode('a006 01', {}, TWO), { currency: null });
  t.like(decode('09 0000000000000080  72 03 efbbbf  9201 00', { defaults: 'null' }), {
    one_double: -0,
    one_string: '\ufeff',
    one_nothing: { _present: true },
  });
  encodes(t, { one_double: -0, one_int32: 0, one_nothing: {} }, '09 0000000000000080  9201 00');
  t.deepEqual([...toProtobufSync(fromProtobufSync([null], THREE), THREE)], [null]);
});

test('below the limit on recursion, a message is its bytes', (t) => {
  t.deepEqual(decode('12 06 12 04 12 02 0805', {}, TREE).left.left.left, [8, 5]);
  t.deepEqual(decode('12 02 0805', { maxRecursion: 1 }, TREE).left, [8, 5]);
  t.throws(() => decode('12 06 12 04 12 02 0880', {}, TREE), { message: /field "left.left.left"/ });
});

test('an Any can be unpacked to JSON text, and packed again', (t) => {
  const bytes = `e204 11 0a0b ${Buffer.from('x/test.Part').toString('hex')} 1202 1005`;
  t.like(decode(bytes).detail, { type_url: 'x/test.Part', value: [0x10, 5] });
  const { detail } = decode(bytes, { unpackAny: true });
  t.deepEqual(JSON.parse(detail), { '@type': 'x/test.Part', count: 5 });
  encodes(t, { detail }, bytes, { unpackAny: true });
  t.throws(() => decode('e204 05 0a03 782f59', { unpackAny: true }), { message: /field "detail"/ });
});

test('the way back takes either spelling, and casts only when nothing is lost', (t) => {
  encodes(t, { oneFloat: 0.1, one_int64: '12', one_uint32: 3n, oneString: 5 }, '15 cdcccc3d  20 0c  28 03  72 01 35');
  for (const row of [
    { one_int32: 2 ** 31 },
    { one_uint64: -1 },
    { one_int64: 1.5 },
    { one_float: 0.1 + 1e-12 },
    { one_double: 2n ** 53n + 1n },
    { one_bool: 2 },
  ]) {
    t.throws(() => encode(row), { code: 'INVALID_MESSAGE', message: /does not fit/ });
  }
  t.throws(() => encode({ many_part: [{}, { marks: [1, null] }] }), {
    message: /field "many_part\[1\].marks\[1\]": .*cannot hold a null/,
  });
  t.throws(() => encode({ one_part: { nmae: 'a' } }), {
    message: /field "one_part": the column "nmae" matches no field.*Did you mean "name"/,
  });
  encodes(t, { extra: 1, one_part: { nmae: 'a' } }, '8a01 00', { ignoreUnknownColumns: true });
  t.throws(() => encode({ one_bytes: true }), { code: 'TYPE_CONFLICT' });
  t.throws(() => encode({ currency: 'x' }, {}, TWO), { message: /field "id": the field is required/ });
});

test('a bad message is named by its row and its path', (t) => {
  for (const [text, field, message, type] of [
    ['18', 'one_int32', /ends inside a field/],
    ['1d 00000000', 'one_int32', /wire type 5, and its type takes 0/],
    ['aa02 00  aa02 03 0a01ff', 'many_part[1].name', /not valid UTF-8/],
    ['72 ffffffff0f', 'one_string', /past the end/],
    ['b201 03 000000', 'many_float', /ends inside a number/],
    ['18 ffffffffffffffffffff01', 'one_int32', /longer than ten bytes/],
    ['00 00000007 00 1801', undefined, /starts like Confluent's prefix/],
    ['a006 01  b306 b406', 'payer.name', /required/, TWO],
    ['a006 01  b306 0c', 'payer', /never started/, TWO],
  ]) {
    const error = t.throws(() => fromProtobufSync([null, hex(text)], type ?? THREE), {
      code: 'INVALID_MESSAGE',
      message,
    });
    t.deepEqual([error.row, error.field], [2, field]);
  }
});

test('10,000 levels of nesting meet the limit, not the end of the stack', (t) => {
  const varint = (number) => (number < 0x80 ? [number] : [(number & 0x7f) | 0x80, ...varint(number >> 7)]);
  const wrap = (inner, tags) =>
    tags.reduceRight((bytes, tag) => Buffer.concat([hex(tag), Buffer.from(varint(bytes.length)), bytes]), inner);
  const nested = (tags) => Array.from({ length: 10_000 }).reduce((inner) => wrap(inner, tags), Buffer.alloc(0));
  const typeUrl = `0a15${Buffer.from('x/google.protobuf.Any').toString('hex')}12`;
  for (const [bytes, type, field] of [
    [nested(['12']), TREE, /^left\.left\.left/],
    [hex('4b'.repeat(10_000)), TREE, /^#9$/],
    [wrap(nested(['0a', '32']), ['da04']), THREE, /^items/],
    [wrap(nested([typeUrl]), ['e204']), THREE, /^detail/],
  ]) {
    t.regex(
      t.throws(() => fromProtobufSync([bytes], type, { unpackAny: true }), {
        code: 'LIMIT_EXCEEDED',
        message: /--max-depth/,
      }).field,
      field,
    );
  }
});

test('the schema shows the mapping, in either style of names', (t) => {
  const fields = ['by_int64.marks', 'oneUint64', 'at', 'attributes'];
  t.deepEqual(
    new MessageConverter().arrowSchema(THREE, { fields, names: 'camel' }).map(({ name, type }) => `${name}: ${type}`),
    [
      'oneUint64: uint64',
      'byInt64: map<int64, struct<marks: list<int32>>>',
      'at: timestamp[us, UTC]',
      'attributes: utf8',
    ],
  );
  t.throws(() => decode('', { fields: ['one_part.nam'] }), {
    message: /test.Part has no such field. Did you mean "name"/,
  });
});
