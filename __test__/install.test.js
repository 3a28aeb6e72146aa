import { existsSync, readdirSync, renameSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

import test from 'ava';

import { platformName } from '../dist/src/platform.js';
import { run, workspace } from './helpers/index.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const tool = (name) => join(ROOT, 'node_modules/.bin', name);

const USE = 'console.log((await Table.from([{ id: 2n ** 60n }])).rows()[0].id);';
const PROGRAMS = {
  'imported.mjs': `import { Table } from 'featureloop'; ${USE}`,
  'required.cjs': `const { Table } = require('featureloop'); (async () => { ${USE} })();`,
  'threaded.mjs': `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    await once(new Worker('./imported.mjs', { stdout: true }), 'exit');
    await once(new Worker('./imported.mjs'), 'exit');`,
};
const CONSUMER = `
  import { compareTables, FeatureloopError, type CompareSummary } from 'featureloop';
  export const summary: CompareSummary = await compareTables('a.csv', 'b.csv', { keys: ['id'] });
  export const code: string = FeatureloopError.prototype.code;
  // @ts-expect-error
  await compareTables('a.csv', 'b.csv', { keys: 'id' });`;
const STRICT = {
  compilerOptions: {
    strict: true,
    exactOptionalPropertyTypes: true,
    noUncheckedIndexedAccess: true,
    module: 'nodenext',
    target: 'es2022',
    noEmit: true,
    typeRoots: [join(ROOT, 'node_modules/@types')],
    types: ['node'],
  },
  files: ['consumer.mts'],
};

test('the tarballs install with no Rust, and work from every kind of program', async (t) => {
  const [packed, space] = [
    workspace(t),
    workspace(t, {
      ...PROGRAMS,
      'package.json': '{}',
      'consumer.mts': CONSUMER,
      'tsconfig.json': JSON.stringify(STRICT),
    }),
  ];
  const folders = process.env.PATH.split(delimiter).filter((folder) => !existsSync(join(folder, 'cargo')));
  const env = { ...process.env, PATH: [dirname(process.execPath), ...folders].join(delimiter) };
  const succeed = async (program, ...args) => {
    const { status, stdout, stderr } = await run(program, args, { cwd: space.path(), env });
    t.is(status, 0, `${args.join(' ')}\n${stdout}${stderr}`);
    return stdout + stderr;
  };
  await succeed(process.execPath, join(ROOT, 'scripts/pack.js'), packed.path());
  const tarballs = readdirSync(packed.path()).map((name) => packed.path(name));
  t.is(tarballs.length, 2);
  for (const tarball of tarballs) await succeed(tool('publint'), '--strict', tarball);

  await succeed('npm', 'install', '--no-audit', '--no-fund', ...tarballs);
  t.regex(await succeed(space.path('node_modules/.bin/featureloop'), 'demo'), /4 of \d+ features differ/);
  for (const name of Object.keys(PROGRAMS)) t.is(await succeed(process.execPath, name), `${2n ** 60n}n\n`, name);
  await succeed(tool('tsc'), '-p', '.');
  t.true(existsSync(space.path('node_modules/featureloop/spark/featureloop_spark/_submit.py')));

  const addon = `node_modules/featureloop-${platformName()}`;
  const failure = async () =>
    (await run(space.path('node_modules/.bin/featureloop'), ['show', 'package.json'], { cwd: space.path() })).stderr;
  space.write(`${addon}/featureloop.node`, 'of another system, or damaged'.repeat(9));
  t.regex(
    await failure(),
    /^error: cannot load featureloop's native part for .*featureloop\.node.* Install featureloop again/,
  );
  renameSync(space.path(addon), space.path('gone'));
  t.regex(await failure(), new RegExp(`Install featureloop-${platformName()}, which npm leaves out`));
});
