import { gzipSync } from 'node:zlib';

import test from 'ava';

import { CLI, makeLog, run, SCHEMA, workspace } from './helpers/index.js';
import { metadataOf } from './helpers/push.js';

const PROTO = '// Café\nsyntax = "proto3";\nmessage Node {\n  Node next = 1;\n  string city = 2;\n}\n';
const JOIN =
  '# Café\nname: j\ngroups:\n  - name: g\n    source: e.csv\n    keys: [id]\n    time: ts\n    columns: [città]\n';
const FILES = {
  'log.bin': makeLog(),
  'log.hex': makeLog().toString('hex').replaceAll(/.{64}/g, '$&\n'),
  'log.base64': makeLog().toString('base64').replaceAll(/.{76}/g, '$&\n'),
  'schema.json': JSON.stringify(SCHEMA.with(1, { name: 'città', type: 'STRING' }), null, 1),
  'node.proto': PROTO,
  'nodes.jsonl': '{"city":"São Paulo"}\n{"city":"Köln"}\n',
  'join.yaml': JOIN,
  'e.csv': 'id,ts,città\n1,2025-08-15T08:00:00Z,Köln\n',
  'requests.csv': 'id,ts\n1,2025-08-15T09:00:00Z\n',
  'metadata.json': JSON.stringify(metadataOf({ 'e.csv': { città: ['String', 'é'] } }), null, 1),
};
const COMMANDS = {
  'log.hex': 'decode log.hex --schema schema.json --json',
  'log.base64': 'decode log.base64 --schema schema.json --json',
  'schema.json': 'decode log.bin --schema schema.json --json',
  'node.proto': 'proto encode nodes.jsonl --proto node.proto --message Node --json',
  'nodes.jsonl': 'proto encode nodes.jsonl --proto node.proto --message Node --json',
  'join.yaml': 'backfill --join join.yaml requests.csv --json',
  'e.csv': 'backfill --join join.yaml requests.csv --json',
  'metadata.json': 'push --metadata metadata.json --dry-run',
};
const WAYS = {
  'a byte-order mark': (text) => `\ufeff${text}`,
  'UTF-16 with CRLF': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'big-endian UTF-16 with no mark': (text) => Buffer.from(text, 'utf16le').swap16(),
  'Windows-1252': (text) => Buffer.from(text, 'latin1'),
  'lone carriage returns and blank lines': (text) => `${text}\n\n`.replaceAll('\n', '\r'),
};

for (const [name, command] of Object.entries(COMMANDS)) {
  test.serial(`${name} gives the same result however it was saved`, async (t) => {
    const clean = await workspace(t, FILES).run(command);
    t.true(clean.status === 0 && clean.stdout.length > 0, clean.stderr);
    const check = async ([way, save]) =>
      t.deepEqual(await workspace(t, { ...FILES, [name]: save(FILES[name]) }).run(command), clean, way);
    await Promise.all(Object.entries(WAYS).map(check));
  });
}

/** A zstd frame of `size` copies of one byte, in blocks of four bytes that each stand for 128 KiB. */
function bomb(size, byte = 0x61) {
  const blocks = Buffer.alloc((size / 2 ** 17) * 4, Buffer.from([0x02, 0x00, 0x10, byte]));
  blocks[blocks.length - 4] |= 1;
  return Buffer.concat([Buffer.from('28b52ffd0038', 'hex'), blocks]);
}

function varint(value) {
  return value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))];
}

const GIB = 2 ** 30;
const DEEP = 10_000;
const hex = (text) => Buffer.concat([Buffer.from(text, 'hex'), Buffer.alloc(64, 1)]);
const sized = (tag, bytes) => Buffer.concat([Buffer.from([tag, ...varint(bytes.length)]), bytes]);
const nestedJson = `${'['.repeat(DEEP)}${']'.repeat(DEEP)}`;
const DECODE = 'decode bad --schema schema.json';
const PROTO_DECODE = 'proto decode bad --proto node.proto --message Node --framing';

for (const [what, content, command, message] of [
  ['a log that expands to 8 GiB', bomb(8 * GIB, 0x0a), DECODE, /256 MiB|it is empty/],
  [
    'a payload that expands to 8 GiB',
    Buffer.concat([sized(0x22, Buffer.from('e')), sized(0x2a, sized(0x0a, bomb(8 * GIB)))]),
    DECODE,
    /256 MiB/,
  ],
  ['a CSV line that expands to 8 GiB', bomb(8 * GIB), 'show bad', /256 MiB/],
  [
    'a JSON string that expands to 1 GiB',
    Buffer.concat([gzipSync('{"a":"'), ...Array(64).fill(gzipSync('a'.repeat(2 ** 24)))]),
    'show bad',
    /256 MiB/,
  ],
  ['a message that expands to 8 GiB', bomb(8 * GIB), `${PROTO_DECODE} single`, /256 MiB/],
  ['a field of 4 GiB in a log', hex('2affffffff0f'), DECODE, /length runs past the end/],
  ['a frame of 4 GiB', hex('00f0ffff00e0ffff'), 'decode bad.log --schema schema.json', /256 MiB|frame/],
  ['a delimited message of 4 GiB', hex('ffffffff0f'), `${PROTO_DECODE} delimited`, /256 MiB/],
  ['an Arrow message of 2 GiB', hex('ffffffffffffff7f'), 'show bad', /Arrow data is damaged/],
  [
    'an Arrow footer of 2 GiB',
    Buffer.concat([hex('4152524f57310000'), Buffer.from('ffffff7f4152524f5731', 'hex')]),
    'show bad',
    /Arrow data is damaged/,
  ],
  [
    'a Parquet footer of 4 GiB',
    Buffer.concat([hex('50415231'), Buffer.from('ffffffff50415231', 'hex')]),
    'show bad',
    /Parquet file is damaged/,
  ],
  ['10,000 levels in a JSON record', `{"a":${nestedJson}}`, 'show bad', /100 levels/],
  [
    '10,000 levels in a message',
    Array.from({ length: DEEP }).reduce((inner) => sized(0x0a, inner), Buffer.alloc(0)),
    `${PROTO_DECODE} single`,
    /100 levels/,
  ],
  ['10,000 levels of groups', Buffer.alloc(DEEP, 0x1b), `${PROTO_DECODE} single`, /100 levels/],
  [
    '10,000 levels in a .proto file',
    `${'message M {'.repeat(DEEP)}${'}'.repeat(DEEP)}`,
    'proto decode log.bin --proto bad --message M',
    /100 levels/,
  ],
  ['10,000 levels in a schema', nestedJson, 'decode log.bin --schema bad', /schema/],
  ['10,000 levels in a join', `name: ${nestedJson}`, 'backfill --join bad requests.csv', /join|levels/],
  ['10,000 levels in the metadata', `{"data":${nestedJson}}`, 'push --metadata bad --dry-run', /metadata|levels/],
  [
    '200,000 columns',
    `${Array.from({ length: 200_000 }, (_, at) => `c${at}`)}\n${Array(200_000).fill(1)}`,
    'show bad',
    /limit of 100000/,
  ],
]) {
  test.serial(`${what} is refused within 1.5 GB and 60 s of CPU time`, async (t) => {
    const space = workspace(t, { ...FILES, bad: content, 'bad.log': content });
    const script = `ulimit -d 1500000 -t 60; exec "$0" "$1" ${command}`;
    const { status, stderr } = await run('bash', ['-c', script, process.execPath, CLI], { cwd: space.path() });
    t.is(status, 1, stderr);
    t.regex(stderr, /^error: bad\b/);
    t.regex(stderr, message);
  });
}
