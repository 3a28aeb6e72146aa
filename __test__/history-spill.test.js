import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

import test from 'ava';
import { buildTrainingInputs, buildTrainingInputsToFolder, Table } from 'featureloop';

import { byRanking, expectedRows, plainRows, skewedShop } from './helpers/history.js';
import { CLI, run, workspace } from './helpers/index.js';

const onUnix = process.platform === 'win32' ? test.skip : test;
const shop = skewedShop(400_000, 6000);
const tables = { impressions: await Table.from(shop.impressions), events: await Table.from(shop.events) };

for (const rule of [{}, { dedup: 'consecutive', tieBreak: 'input' }, { dedup: 'all', arrivalColumn: 'written' }]) {
  test(`spilling changes no row, order or count, with ${JSON.stringify(rule)}`, async (t) => {
    const files = workspace(t);
    const build = async (name, options) => {
      const all = {
        ...rule,
        ...options,
        maxActions: 40,
        externalUpstreamScan: true,
        out: files.path(name),
        runFolder: false,
      };
      const { spilledBytes, quality } = await buildTrainingInputsToFolder(tables, all);
      return {
        hasSpilled: spilledBytes > 0,
        quality,
        rows: JSON.stringify(plainRows(await Table.from(files.path(name)))),
      };
    };
    const inMemory = await build('memory');
    t.false(inMemory.hasSpilled);
    t.deepEqual(await build('spilled', { memoryLimit: 2_000_000 }), { ...inMemory, hasSpilled: true });
    t.deepEqual(await build('parts', { shufflePartitions: 200 }), inMemory);
  });
}

test('a customer whose timeline is cut down on the way still gets the histories of the plain rule', async (t) => {
  const impressions = shop.impressions.filter((row) => row.customer_id === 0).slice(0, 8);
  const events = shop.events.filter((row) => row.customer_id === 0);
  const options = {
    maxActions: 50,
    trainDays: 20,
    dedup: 'consecutive',
    arrivalColumn: 'written',
    memoryLimit: 2_000_000,
  };
  const table = await buildTrainingInputs({ impressions, events: tables.events }, options);
  t.deepEqual(byRanking(plainRows(table)), byRanking(expectedRows({ impressions, events }, options)));
});

test('a table has one order whatever the limit', async (t) => {
  const ids = async (memoryLimit) => [
    ...(await buildTrainingInputs(tables, { maxActions: 1, memoryLimit })).column('ranking_id'),
  ];
  t.deepEqual(await ids(1_000_000), await ids(undefined));
});

test('one thread and many write the same bytes', async (t) => {
  const files = workspace(t);
  const bytesOn = async (threads) => {
    const name = `on-${threads}`;
    await buildTrainingInputsToFolder(tables, {
      threads,
      shufflePartitions: 12,
      out: files.path(name),
      runFolder: false,
    });
    return files
      .list(name)
      .filter((file) => /\.(parquet|json)$/.test(file))
      .map((file) => [file, readFileSync(files.path(`${name}/${file}`), 'base64')]);
  };
  const alone = await bytesOn(1);
  t.is(alone.length, 15);
  t.deepEqual(await bytesOn(7), alone);
});

async function savedShop(t) {
  const files = workspace(t, { 'spill/keep': '' });
  await Promise.all(Object.entries(tables).map(([name, table]) => table.write(files.path(`${name}.parquet`))));
  const args =
    'history --impressions-path impressions.parquet --events-path events.parquet --memory-limit 2MB --spill-dir spill';
  return { files, args, before: files.list() };
}

for (const signal of ['SIGINT', 'SIGKILL']) {
  onUnix(`${signal} while spilled rows are in use leaves no spill file and no run`, async (t) => {
    const { files, args } = await savedShop(t);
    const onStart = async (child) => {
      while (child.exitCode === null && !files.list().some((name) => name.includes('as_of_date='))) await sleep(5);
      child.kill(signal);
    };
    t.like(await files.run(`${args} --out out --explode --max-actions 1000000`, { onStart }), { signal });
    t.deepEqual(files.list('spill'), ['keep']);
    t.deepEqual(
      files.list('out').filter((name) => signal === 'SIGINT' || !name.startsWith('.featureloop-')),
      [],
    );
  });
}

onUnix('a spill that the system refuses names the folder, and leaves nothing', async (t) => {
  const { files, args, before } = await savedShop(t);
  const script = `ulimit -f 64; exec "$0" "$1" ${args} --out out --no-run-folder`;
  const { status, stderr } = await run('sh', ['-c', script, process.execPath, CLI], { cwd: files.path() });
  t.is(status, 1);
  t.regex(stderr, /^error: spill: cannot spill rows to this folder: File too large.*--spill-dir/);
  t.deepEqual(files.list(), before);
});
