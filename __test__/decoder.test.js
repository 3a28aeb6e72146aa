import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

import test from 'ava';
import * as fc from 'fast-check';
import {
  DecodeError,
  decodeMplog,
  encodeMplog,
  encodeMplogSync,
  FormatError,
  getFormatName,
  getMplogMetadata,
  InferenceLoggingError,
  MplogDecoder,
  ProtobufError,
  SchemaNotFoundError,
} from 'featureloop';

import { entities, largeLogFile, makeLog, SCHEMA, workspace } from './helpers/index.js';

const FORMATS = ['proto', 'arrow', 'parquet'];
const SCALARS = {
  BOOL: fc.boolean(),
  INT8: fc.integer({ min: -128, max: 127 }),
  UINT16: fc.nat(65535),
  INT32: fc.integer(),
  UINT32: fc.nat(2 ** 32 - 1),
  INT64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  UINT64: fc.bigInt(0n, 2n ** 64n - 1n),
  FP16: fc.integer({ min: -2048, max: 2048 }).map((steps) => steps / 64),
  FP32: fc.float(),
  FP64: fc.double(),
  STRING: fc.string({ unit: 'binary', minLength: 1 }),
};
const VALUES = {
  ...SCALARS,
  ...Object.fromEntries(Object.entries(SCALARS).map(([type, item]) => [`${type}VECTOR`, fc.array(item)])),
  BYTES: fc.uint8Array(),
};

const plain = (value) => (ArrayBuffer.isView(value) ? [...value] : value);
const plainRows = (rows) => rows.map((row) => Object.values(row).map(plain));

test('random rows of random schemas come back as they were', (t) => {
  const logs = fc
    .tuple(fc.array(fc.constantFrom(...Object.keys(VALUES)), { minLength: 1 }), fc.constantFrom(...FORMATS))
    .chain(([types, format]) => {
      const canBeNull = (type) => format !== 'proto' || /VECTOR|STRING|BYTES/.test(type);
      const columns = types.map((type, index) => [
        `f${index}`,
        canBeNull(type) ? fc.option(VALUES[type]) : VALUES[type],
      ]);
      const rows = fc.array(fc.record({ entity_id: fc.string(), ...Object.fromEntries(columns) }), { maxLength: 40 });
      const schema = types.map((type, index) => ({ name: `f${index}`, type }));
      return fc.tuple(
        rows,
        fc.record({ compress: fc.boolean(), schema: fc.constant(schema), format: fc.constant(format) }),
      );
    });
  const roundTrip = fc.property(logs, ([rows, options]) => {
    const table = new MplogDecoder(options.schema).decodeSync(makeLog(rows, options));
    t.deepEqual(plainRows(table.rows()), plainRows(rows));
    for (const column of table.schema.map(({ name }) => table.column(name))) {
      t.deepEqual(
        Array.from(column.values, (value, index) => (column.isNull(index) ? null : plain(value))),
        [...column].map(plain),
      );
    }
  });
  fc.assert(roundTrip, { seed: 1, numRuns: 300 });
});

test('one decoder serves calls that overlap, and goes on after a bad log', async (t) => {
  const decoder = new MplogDecoder(SCHEMA);
  const batches = Array.from({ length: 30 }, (_, index) => entities(index * 100, index));
  const logs = batches.map((rows, index) => makeLog(rows, { format: FORMATS[index % 3] }));
  t.throws(() => decoder.decodeSync(logs[3].subarray(0, -20)), { instanceOf: ProtobufError, code: 'INVALID_PROTOBUF' });
  const tables = await Promise.all(logs.map((log) => decoder.decode(log)));
  t.deepEqual(
    tables.map((table) => table.rows()),
    batches,
  );
});

test('options change how values appear', async (t) => {
  const schema = [
    { name: 'half', type: 'FP16' },
    { name: 'skipped', type: 'STRING' },
    { name: 'created_at', type: 'INT8' },
  ];
  const rows = [
    { half: 1.5, skipped: 'a', created_at: 7 },
    { half: null, skipped: 'b', created_at: 8 },
  ];
  const log = await encodeMplog(rows, { schema, modelProxyId: 'm', version: 0, createdAt: new Date(5000) });
  const table = await decodeMplog(log, {
    schema,
    features: ['created_at', 'half'],
    keepFloat16: true,
    hasDefaults: true,
  });
  t.deepEqual(table.rows(), [
    { entity_id: 'entity_0', created_at: 5_000_000n, has_defaults: false, half: 1.5, feature_created_at: 7 },
    { entity_id: 'entity_1', created_at: 5_000_000n, has_defaults: true, half: 0, feature_created_at: 8 },
  ]);
  t.deepEqual(table.schema[3], { name: 'half', type: 'float16', metadata: { 'featureloop.type': 'FP16' } });
  t.deepEqual(table.column('half').values, Float32Array.of(1.5, 0));
  t.is((await decodeMplog(log, { schema, types: { half: 'BF16' } })).column('half').at(0), 0.125);
});

test('the wrong schema is an error that names the entity, the feature and the byte', (t) => {
  const decode = (schema, format) => () => new MplogDecoder(schema).decodeSync(makeLog(entities(2), { format }));
  const short = t.throws(decode([...SCHEMA, { name: 'bid', type: 'FP64' }]), {
    instanceOf: DecodeError,
    code: 'DECODE_FAILED',
  });
  t.like(short, { entity: 1, entityId: 'e0', feature: 'bid', byte: 22 });
  t.regex(short.message, /^entity 1 \("e0"\), feature "bid", byte 22: the row ends early.*wrong schema version/);
  t.true(short instanceof InferenceLoggingError);

  t.like(t.throws(decode(SCHEMA.slice(0, 2)), { message: /8 bytes left over/ }), { feature: 'title', byte: 14 });
  for (const format of ['arrow', 'parquet']) {
    t.like(
      t.throws(decode(SCHEMA.with(0, { name: 'ctr', type: 'FP64' }), format), {
        message: /has 4 bytes, and FP64 takes 8/,
      }),
      { feature: 'ctr' },
    );
    t.throws(decode(SCHEMA.slice(0, 2), format), { instanceOf: DecodeError, message: /feature at index 2/ });
  }
});

test('a version above 15 is named as the cause of a wrong format', async (t) => {
  const log = makeLog();
  log[log.length - 1] = 17 << 2;
  await t.throwsAsync(decodeMplog(log, { schema: SCHEMA }), {
    instanceOf: FormatError,
    message: /version above 15.*such as 17/,
  });
  t.deepEqual((await decodeMplog(log, { schema: SCHEMA, format: 'proto' })).rows(), entities(2));
  await t.throwsAsync(decodeMplog(log, { schema: SCHEMA, version: 17 }), { instanceOf: RangeError });
});

test('a schema with a mistake is refused by name', (t) => {
  t.throws(() => new MplogDecoder([{ name: 'x', type: 'FP33' }]), {
    code: 'INVALID_SCHEMA',
    message: /feature "x".*"FP33".*Did you mean "FP32"/,
  });
  t.throws(() => new MplogDecoder([SCHEMA[0], SCHEMA[0]]), { code: 'INVALID_SCHEMA', message: /"ctr".*two features/ });
  t.throws(() => new MplogDecoder([]), { instanceOf: SchemaNotFoundError });
  t.throws(() => new MplogDecoder(SCHEMA, { features: ['titel'] }), {
    code: 'INVALID_OPTION',
    message: /Did you mean "title"/,
  });
  t.throws(() => new MplogDecoder(SCHEMA, { vectorEncoding: 'zip' }), { code: 'INVALID_OPTION', message: /zip/ });
  t.throws(() => new MplogDecoder(SCHEMA, { maxFeatures: 2 }), { code: 'LIMIT_EXCEEDED', message: /--max-features/ });
  t.throws(() => new MplogDecoder(SCHEMA).decodeSync('text'), { instanceOf: TypeError });
});

test('encoding refuses a value that does not fit', (t) => {
  const encode = (type, x) => () =>
    encodeMplogSync([{ x: null }, { x }], { schema: [{ name: 'x', type }], modelProxyId: 'm', version: 0 });
  t.like(t.throws(encode('INT8', 300), { message: /300 does not fit INT8/ }), { row: 2, feature: 'x' });
  t.throws(encode('FP16', 1e6), { message: /does not fit FP16/ });
  t.throws(encode('FP32', 'one'), { message: /cannot be logged as FP32/ });
  t.throws(encode('FP32VECTOR', [1, null]), { message: /holds a null/ });
  t.throws(encode('STRING', 'x'.repeat(70_000)), { message: /65535/ });
  t.throws(() => makeLog([{ ctr: 1, title: 'a', order: 1 }]), { message: /"orders".*Did you mean "order"/ });
  t.throws(() => makeLog(entities(1), { version: 16 }), { instanceOf: RangeError });
});

test('the envelope can be read with no schema', (t) => {
  const createdAt = new Date('2025-08-15T09:00:00Z');
  const log = makeLog(entities(1), {
    format: 'parquet',
    version: 15,
    compress: true,
    createdAt,
    trackingId: 't1',
    parentEntities: ['p'],
  });
  t.deepEqual(getMplogMetadata(log), {
    modelProxyId: 'ranker',
    version: 15,
    formatType: 2,
    compressionEnabled: true,
    compressed: true,
    userId: 'u1',
    trackingId: 't1',
    parentEntities: ['p'],
    createdAt,
  });
  t.deepEqual([0, 1, 2, 3].map(getFormatName), [...FORMATS, 'unknown(3)']);
});

test('workers can load the addon, and be ended in the middle of a job', async (t) => {
  const files = workspace(t);
  const code = `
    const { parentPort, workerData } = require('node:worker_threads');
    import(workerData.entry).then(async ({ decodeMplogStream, MplogDecoder }) => {
      const rows = (await new MplogDecoder(workerData.schema).decode(workerData.log)).numRows;
      for await (const _ of decodeMplogStream(workerData.file, { schema: workerData.schema, onError: 'quarantine', quarantine: workerData.quarantine })) {
        parentPort.postMessage(rows);
        await new Promise((resolve) => setTimeout(resolve, 60_000));
      }
    });`;
  const workerData = {
    entry: import.meta.resolve('featureloop'),
    schema: SCHEMA,
    log: makeLog(),
    file: largeLogFile(30),
    quarantine: files.path('bad.jsonl'),
  };
  for (let round = 0; round < 3; round++) {
    const worker = new Worker(code, { eval: true, workerData });
    t.deepEqual(await once(worker, 'message'), [2]);
    await worker.terminate();
  }
  t.deepEqual(new MplogDecoder(SCHEMA).decodeSync(makeLog()).rows(), entities(2));
});
