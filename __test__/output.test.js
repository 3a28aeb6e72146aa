import { setTimeout as sleep } from 'node:timers/promises';

import test from 'ava';
import { Table } from 'featureloop';

import { CLI, frame, largeLogFile, makeLog, run, SCHEMA, workspace } from './helpers/index.js';

const isStaging = (name) => name.includes('.partial');

test('JSON keeps every digit, and names what it has no number for', async (t) => {
  const files = workspace(t);
  const table = await Table.from([
    {
      n: 2n ** 64n - 1n,
      x: [0.1, -0, 1e21, Number.NaN, -Infinity],
      b: Uint8Array.of(255),
      s: '"\n',
      t: new Date(1),
      z: null,
    },
  ]);
  await table.write(files.path('a.jsonl'));
  t.is(
    files.read('a.jsonl'),
    '{"n":18446744073709551615,"x":[0.1,-0.0,1e+21,"NaN","-Infinity"],"b":"/w==","s":"\\"\\n","t":"1970-01-01T00:00:00.001Z","z":null}\n',
  );
});

test('CSV tells null from empty, and defuses formulas unless told not to', async (t) => {
  const files = workspace(t);
  const table = await Table.from(['=1+1', '@a', '-5', '', null, 'a,"b"'].map((text) => ({ text, n: -1 })));
  const warnings = [];
  await table.write(files.path('safe.csv'), { onWarning: (warning) => warnings.push(warning) });
  t.is(files.read('safe.csv'), 'text,n\n\'=1+1,-1\n\'@a,-1\n-5,-1\n"",-1\n,-1\n"a,""b""",-1\n');
  t.regex(warnings.join(), /^2 cells.*--csv-raw/);
  await table.write(files.path('raw.csv'), { csvRaw: true });
  t.deepEqual((await Table.from(files.path('raw.csv'))).column('text').values, table.column('text').values);
});

test("a folder's earlier output is replaced, and nothing else in it is touched", async (t) => {
  const files = workspace(t, {
    'a.bin': makeLog(),
    'schema.json': SCHEMA,
    'out/notes.txt': 'mine',
    'spark/_SUCCESS': '',
    'taken/part-00000.csv': 'theirs',
  });
  const decode = (flags) => files.run(`decode a.bin --schema schema.json ${flags}`);
  await decode('-o out');
  t.deepEqual(files.list('out'), ['_SUCCESS', 'notes.txt', 'part-00000.csv']);
  await decode('-o out --json');
  t.deepEqual(files.list('out'), ['_SUCCESS', 'notes.txt', 'part-00000.jsonl']);
  t.regex((await decode('-o spark')).stderr, /another program's output/);
  t.regex((await decode('-o taken')).stderr, /did not write/);
  t.deepEqual([files.list('taken'), files.read('taken/part-00000.csv')], [['part-00000.csv'], 'theirs']);
});

test('an output that is an input, or holds one, is refused', async (t) => {
  const csv = `features\n${makeLog().toString('base64')}\n`;
  const files = workspace(t, { 'in/a.csv': csv, 'schema.json': SCHEMA, 'notes.txt': 'mine' });
  for (const flags of [
    '-o in/../in/a.csv',
    '-o in',
    '-o schema.json',
    '-o b.csv --on-error quarantine --quarantine notes.txt',
  ]) {
    const { status, stderr } = await files.run(`decode in --schema schema.json ${flags}`);
    t.is(status, 1);
    t.regex(stderr, /the output (is|holds) the input|did not write/);
  }
  t.deepEqual([files.read('in/a.csv'), files.read('notes.txt')], [csv, 'mine']);
});

test.serial('a failure late in the input leaves the earlier output as it was', async (t) => {
  const files = workspace(t, {
    'a.log': Buffer.concat([largeLogFile(10), frame([makeLog().subarray(0, -9)])]),
    'schema.json': SCHEMA,
    'out.parquet': 'earlier',
  });
  for (const output of ['out.parquet', 'folder']) {
    const { status, stderr } = await files.run(`decode a.log --schema schema.json -o ${output}`);
    t.is(status, 1);
    t.regex(stderr, /^error: a.log, frame 11, log 401, byte \d+: /);
  }
  t.deepEqual([files.list(), files.read('out.parquet')], [['a.log', 'out.parquet', 'schema.json'], 'earlier']);
});

const onUnix = process.platform === 'win32' ? test.serial.skip : test.serial;

onUnix('a write that the system refuses is an error that names the output', async (t) => {
  const files = workspace(t, { 'a.log': largeLogFile(4), 'schema.json': SCHEMA });
  for (const output of ['out.csv', 'out.arrow', 'out.parquet']) {
    const script = `ulimit -f 8; exec "$0" "$1" decode a.log --schema schema.json -o ${output}`;
    const { status, stderr } = await run('sh', ['-c', script, process.execPath, CLI], { cwd: files.path() });
    t.is(status, 1);
    t.regex(stderr, new RegExp(`^error: ${output}: cannot write the output: File too large`));
  }
  t.deepEqual(files.list(), ['a.log', 'schema.json']);
});

for (const signal of ['SIGINT', 'SIGKILL']) {
  onUnix(`${signal} leaves nothing that looks complete`, async (t) => {
    const files = workspace(t, { 'a.log': largeLogFile(10), 'schema.json': SCHEMA, 'out.parquet': 'earlier' });
    const onStart = async (child) => {
      while (child.exitCode === null && !files.list().some(isStaging)) await sleep(2);
      child.kill(signal);
    };
    const result = await files.run(`decode ${'a.log '.repeat(2000)}--schema schema.json -o out.parquet`, { onStart });
    t.like(result, { signal, stderr: '' });
    t.is(files.read('out.parquet'), 'earlier');
    t.deepEqual(
      files.list().filter((name) => signal === 'SIGINT' || !isStaging(name)),
      ['a.log', 'out.parquet', 'schema.json'],
    );
  });
}
