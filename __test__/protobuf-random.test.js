import { readFileSync } from 'node:fs';

import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { reflect } from '@bufbuild/protobuf/reflect';
import test from 'ava';
import * as fc from 'fast-check';
import {
  fromProtobuf,
  fromProtobufSync,
  MessageConverter,
  Table,
  tableFromProtobuf,
  toProtobuf,
  toProtobufSync,
} from 'featureloop';
import protobufjs from 'protobufjs';

import { workspace } from './helpers/index.js';
import { comparable, expectedRow, fixture, randomMessage, types } from './helpers/protobuf.js';

for (const [file, name] of [
  ['three.proto', 'test.Three'],
  ['two.proto', 'test.old.Two'],
]) {
  const desc = types.getMessage(name);
  const messages = fc.sample(randomMessage(desc), { seed: 1, numRuns: 300 });
  const encoded = messages.map((message) => toBinary(desc, message));
  const expected = messages.map((message) => comparable(expectedRow(reflect(desc, message))));
  const parsed = (column) => Array.from(column, (bytes) => comparable(fromBinary(desc, bytes)));
  const type = { proto: fixture(file), message: name };

  for (const [source, sameType] of Object.entries({
    'a .proto file': type,
    '.proto text': { protoText: readFileSync(fixture(file), 'utf8'), message: name },
    'a descriptor set': { proto: readFileSync(fixture('all.binpb')), message: name },
    'protobuf-es': desc,
    'protobuf.js': protobufjs.loadSync(fixture(file)).lookupType(name),
  })) {
    test(`random ${name} messages agree with protobuf-es both ways, with the type from ${source}`, async (t) => {
      const column = await fromProtobuf(encoded, sameType);
      t.deepEqual(comparable(column), expected);
      t.deepEqual(parsed(await toProtobuf(column, sameType)), parsed(encoded));
    });
  }

  test(`random ${name} messages come back from row objects, one at a time too`, (t) => {
    const rows = [...fromProtobufSync(encoded, type)];
    t.deepEqual(parsed(toProtobufSync(rows, type)), parsed(encoded));
    for (const bytes of encoded.slice(0, 50))
      t.deepEqual(parsed(toProtobufSync([...fromProtobufSync([bytes], type)], type)), parsed([bytes]));
  });

  test(`random ${name} messages come back from every file format, and under every option`, async (t) => {
    const [files, converter] = [workspace(t), new MessageConverter()];
    const input = await Table.from(encoded.map((value) => ({ value })));
    const mapping = { names: 'camel', enums: 'number', defaults: 'null', maxRecursion: 1, keepUnknownFields: true };
    for (const extension of ['parquet', 'arrow', 'jsonl', 'csv']) {
      for (const options of [{ expanded: true }, { expanded: false }, { expanded: true, ...mapping }]) {
        const output = files.path(`rows.${extension}`);
        await converter.writeFromProtobuf(input, type, { ...options, output, csvRaw: true });
        t.deepEqual(
          parsed((await converter.tableToProtobuf(output, type, options)).column('value')),
          parsed(encoded),
          `${extension}, ${JSON.stringify(options)}`,
        );
      }
    }
  });

  test(`a damaged ${name} message is read or quarantined, and spoils no other`, async (t) => {
    const damages = fc.sample(fc.tuple(fc.nat(), fc.option(fc.nat(255))), { seed: 2, numRuns: 3000 });
    const rows = damages.flatMap(([at, byte], index) => {
      const good = encoded[index % encoded.length];
      const bad = byte === null ? good.slice(0, at % good.length) : good.with(at % good.length, byte);
      return [
        { value: bad, good: null },
        { value: good, good: index % encoded.length },
      ];
    });
    const files = workspace(t);
    const table = await tableFromProtobuf(rows, type, {
      onError: 'quarantine',
      quarantine: files.path('bad.jsonl'),
      onWarning() {},
    });
    const quarantined = files.read('bad.jsonl').trim().split('\n').length;
    t.true(quarantined > 1000);
    t.is(table.numRows + quarantined, rows.length);
    const survivors = table.rows().filter(({ good }) => good !== null);
    t.deepEqual(
      survivors.map(({ value }) => comparable(value)),
      damages.map((_, index) => expected[index % expected.length]),
    );
  });
}
