import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import test from 'ava';
import { MplogDecoder, Table } from 'featureloop';

import { featureloop, FIXTURES, workspace } from './helpers/index.js';

const read = (name) => readFileSync(join(FIXTURES, name), 'utf8');

/** Integers become `bigint`, so that no digit is lost; floats always have a point or an exponent. */
function parseExactly(json) {
  const marked = json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?\d+$/.test(token) ? `{"integer":"${token}"}` : token,
  );
  return JSON.parse(marked, (_, value) => (value?.integer === undefined ? value : BigInt(value.integer)));
}

/** A value as the expected files spell it. */
function plain(value, type) {
  if (value === null) return null;
  if (type.startsWith('list<')) return Array.from(value, (item) => plain(item, type.slice(5, -1)));
  if (type.includes('int')) return BigInt(value);
  if (type.startsWith('float')) return Number.isFinite(value) ? value : String(value);
  if (type === 'binary') return Buffer.from(value).toString('base64');
  if (type !== 'timestamp[us, UTC]') return value;
  return new Date(Number(value / 1000n)).toISOString().replace('Z', `${String(value % 1000n).padStart(3, '0')}Z`);
}

for (const { name, input, args, expected } of JSON.parse(read('cases.json'))) {
  test.serial(`decodes ${name} to Parquet`, async (t) => {
    const output = workspace(t).path('out.parquet');
    const { status, stderr } = await featureloop(['decode', input, '--schema', 'schemas', ...args, '-o', output], {
      cwd: FIXTURES,
    });
    t.is(status, 0, stderr);

    const [table, rows] = [await Table.from(output), read(expected).trim().split('\n').map(parseExactly)];
    for (const column of Object.keys(rows[0]).map((key) => table.column(key))) {
      t.deepEqual(
        Array.from(column, (value) => plain(value, column.type)),
        rows.map((row) => row[column.name]),
        column.name,
      );
    }
  });
}

for (const [type, values] of Object.entries(JSON.parse(read('fp8-values.json')))) {
  test(`every ${type} code has the value that ml_dtypes gives it`, (t) => {
    const log = Buffer.from(values.flatMap((_, code) => [0x2a, 4, 0x0a, 2, 1, code]));
    const decode = (options) => [...new MplogDecoder([{ name: 'x', type }], options).decodeSync(log).column('x')];
    t.deepEqual(decode(), values.map(Number));
    t.deepEqual(decode({ rawFp8: true }), [...values.keys()]);
  });
}
