import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';

import test from 'ava';

import { CLI, largeLogFile, run, SCHEMA, workspace } from './helpers/index.js';
import { metadataOf } from './helpers/push.js';

const ROWS = 200_000;
const csv = (count) =>
  `id,ts,age\n${Array.from({ length: count }, (_, id) => `${id},${1_755_216_000 + ((id * 7919) % 86_400)},${(id * id) % 1009}\n`).join('')}`;
const FILES = {
  'a.log': largeLogFile(10),
  'schema.json': SCHEMA,
  'a.csv': csv(ROWS),
  'user.proto': 'syntax = "proto3"; message User { int64 id = 1; int64 ts = 2; int32 age = 3; }',
  'join.yaml': 'name: j\ngroups: [{ name: g, source: a.csv, keys: [id], time: ts, columns: [age] }]',
  'metadata.json': JSON.stringify(metadataOf({ 'a.csv': { age: ['Int32', '0'] } })),
};
const PRINTING = [
  'decode a.log --schema schema.json',
  'proto encode a.csv --proto user.proto --message User',
  'backfill --join join.yaml a.csv',
];
const WRITING = [
  ...PRINTING.map((command) => `${command} -o out/a.parquet`),
  'history --no-run-folder -o out',
  'compare --logged a.csv --backfilled a.csv --keys id --time ts -o out',
  // Another size of bucket has the day done again.
  'consistency --join join.yaml --logs a.csv -o out --bucket-minutes MINUTES',
  'push --metadata metadata.json -o out/a.parquet',
];

const isStaged = (name) => name.includes('.partial');

function namesIn(folder) {
  try {
    return readdirSync(folder, { recursive: true });
  } catch {
    // A folder went away while it was listed.
    return [];
  }
}

/** A hash of each file that a reader would see. */
function visibleIn(folder) {
  const files = namesIn(folder).filter((name) => !isStaged(name) && statSync(`${folder}/${name}`).isFile());
  return Object.fromEntries(
    files.map((name) => [
      name,
      createHash('md5')
        .update(readFileSync(`${folder}/${name}`))
        .digest('hex'),
    ]),
  );
}

for (const command of WRITING) {
  test.serial(
    `${command.split(' ')[0]}: a full disk, Ctrl-C and kill -9 leave the earlier output as it was`,
    async (t) => {
      const [space, again] = [workspace(t, FILES), command.replace('MINUTES', 30)];
      if (command.startsWith('history')) await space.run('mock history --customers 2000 --batch-size 100000');
      t.like(await space.run(command.replace('MINUTES', 60)), { status: 0 });
      const earlier = visibleIn(space.path('out'));
      t.notDeepEqual(earlier, {});

      const full = await run('bash', ['-c', `ulimit -f 1; exec "$0" "$1" ${again}`, process.execPath, CLI], {
        cwd: space.path(),
      });
      t.like(full, { status: 1 });
      t.regex(full.stderr, /^error: out\/\S+: cannot write the output: File too large/);
      for (const signal of ['SIGINT', 'SIGKILL']) {
        t.deepEqual(namesIn(space.path('out')).filter(isStaged), []);
        const onStart = async (child) => {
          while (child.exitCode === null && !namesIn(space.path('out')).some(isStaged)) await nextTurn();
          child.kill(signal);
        };
        t.like(await space.run(again, { onStart }), { signal });
        t.deepEqual(visibleIn(space.path('out')), earlier);
      }
      t.like(await space.run(again), { status: 0 });
    },
  );
}

for (const command of [
  ...PRINTING,
  'show a.csv --rows 100000',
  'inspect a.log',
  'push --metadata metadata.json --dry-run',
]) {
  test.serial(`${command.split(' ')[0]}: a closed pipe ends it quietly`, async (t) => {
    const result = await workspace(t, FILES).run(command, { onStart: (child) => child.stdout.destroy() });
    t.like(result, { status: 0, stderr: '' });
  });
}
