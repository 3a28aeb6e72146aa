import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

import test from 'ava';

import {
  entities,
  featureloop,
  frame,
  jsonLines,
  largeLogFile,
  makeLog,
  run,
  SCHEMA,
  workspace,
} from './helpers/index.js';

const setUp = (t) =>
  workspace(t, {
    'a.bin': makeLog(),
    'a.log': frame([makeLog()]),
    'schemas/ranker/1.json': SCHEMA,
    'notes.txt': 'Dear reader,\nhello\n',
    empty: '',
  });

test('prints a table, and a summary on standard error', async (t) => {
  const files = setUp(t);
  t.like(await files.run('decode a.bin --schema schemas --strict'), {
    status: 0,
    stdout:
      'entity_id   ctr  title    orders\n─────────  ────  ───────  ──────\ne0          0.0  title 0       0\ne1         0.25  title 1       1\n',
    stderr: 'Decoded 1 log (ranker, version 1, format proto; no compression) to 2 rows and 4 columns.\n',
  });
  t.like(await files.run('decode a.bin --schema schemas --features ctr --output-format csv --quiet'), {
    stdout: 'entity_id,ctr\ne0,0.0\ne1,0.25\n',
    stderr: '',
  });
});

test('reads standard input, as bytes or as text', async (t) => {
  const files = setUp(t);
  for (const [flags, input] of [
    ['', makeLog()],
    [' --hex', makeLog().toString('hex')],
    [' --base64', `${makeLog().toString('base64')}\n`],
  ]) {
    const { stdout } = await files.run(`decode - --schema schemas --json${flags}`, { input });
    t.deepEqual(jsonLines(stdout)[1], { entity_id: 'e1', ctr: 0.25, title: 'title 1', orders: 1 });
  }
  t.regex(
    (await files.run('decode - --hex --schema schemas', { input: '0a0g' })).stderr,
    /^error: standard input: the text is not valid hex: character 4/,
  );
  t.regex(
    (await files.run('decode - --no-decompress --schema schemas', { input: makeLog(entities(1), { compress: true }) }))
      .stderr,
    /compressed with zstd/,
  );
});

test('control characters in the data never reach the terminal', async (t) => {
  const files = setUp(t);
  files.write(
    'b.bin',
    makeLog([{ entity_id: '\x1b[2J', ctr: 0, title: 'a\nb\x9b', orders: 0 }], { modelProxyId: '\x1b]0;x\x07' }),
  );
  for (const command of [
    'decode b.bin --schema schemas/ranker/1.json',
    'decode b.bin --schema schemas',
    'inspect b.bin',
  ]) {
    const { stdout, stderr } = await files.run(command);
    t.regex(stdout + stderr, /\\u/);
    t.notRegex((stdout + stderr).replaceAll('\n', ''), /\p{Cc}/u);
  }
});

test('a mistake gets status 1 and a sentence, with a stack trace only on request', async (t) => {
  const files = setUp(t);
  for (const [command, message] of [
    ['decode a.bin --shema schemas', /Did you mean --schema/],
    ['decod a.bin', /Did you mean decode/],
    ['decode a.bin -v 16', /from 0 to 15/],
    ['decode a.bni --schema schemas', /a.bni: there is no such file or folder. Did you mean "a.bin"/],
    ['decode a.bin --schema nowhere', /nowhere: cannot read the schema: no such file/],
    ['decode a.bin --schema notes.txt', /notes.txt: the schema is not JSON/],
    ['decode a.bin --schema schemas -v 2', /a.bin: there is no schema of model "ranker", version 2/],
    ['decode a.bin --schema schemas --type ctr=FP31', /feature "ctr": the type "FP31" is unknown/],
    ['decode a.bin --schema schemas -o out.xlsx', /extension names no format/],
    ['decode notes.txt --schema schemas', /notes.txt: this is not a log or a log file/],
    ['decode empty --schema schemas', /empty: it is empty/],
    ['schema pull', /no schema is named/],
  ]) {
    const { status, stdout, stderr } = await files.run(command);
    t.deepEqual([status, stdout], [1, ''], command);
    t.regex(stderr, message);
    t.notRegex(stderr, /\n\s+at /);
  }
  t.regex((await files.run('decode empty --schema schemas --debug')).stderr, /\n\s+at /);
});

test('inspect reports in words and as JSON', async (t) => {
  const files = setUp(t);
  const { stdout } = await files.run('inspect a.log');
  t.regex(
    stdout,
    /Frames +1 frame \(0 empty\), 2.\d% full\n.*\nEntities +2 entities\nTime span +2025-08-15T09:00:00.000000000Z to .*\nModels +ranker, version 1: proto/,
  );
  t.is((await files.run('decode a.log --output-format analyze')).stdout, stdout);
  t.like(JSON.parse((await files.run('inspect a.log --json')).stdout), {
    logs: 1,
    models: [{ modelProxyId: 'ranker' }],
  });
});

test('a closed pipe ends the command quietly', async (t) => {
  const files = setUp(t);
  files.write('large.log', largeLogFile(20));
  const onStart = (child) => once(child.stdout, 'data').then(() => child.stdout.destroy());
  t.like(await files.run('decode large.log --schema schemas --json', { onStart }), { status: 0, stderr: '' });
});

test('every command has help with an example', async (t) => {
  for (const command of [
    '',
    'decode ',
    'inspect ',
    'schema ',
    'schema pull ',
    'proto ',
    'proto decode ',
    'proto encode ',
    'history ',
    'mock ',
    'mock history ',
    'show ',
  ]) {
    t.regex((await featureloop(`${command}--help`)).stdout, /Examples?:\n {2}featureloop /);
  }
});

test('npm start runs the demo, or the command that it is given', async (t) => {
  const [start, cwd] = [fileURLToPath(new URL('../scripts/start.js', import.meta.url)), workspace(t).path()];
  const demo = await run(process.execPath, [start], { cwd });
  t.is(demo.status, 0);
  t.regex(demo.stderr, /4 of 11 features differ/);
  const shown = await run(process.execPath, [start, 'show', 'out/demo/served.parquet'], { env: { INIT_CWD: cwd } });
  t.regex(shown.stdout, /25,200 rows/);
});
