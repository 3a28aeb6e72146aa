// Files that a release wrote, which every later one must open. Add a folder for a new version, and change none.

import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import test from 'ava';
import { checkConsistency, ReqSketch, Table, writeReport } from 'featureloop';

import { Checkpoint } from '../dist/src/push/checkpoint.js';
import { workspace } from './helpers/index.js';

function stored(t) {
  const space = workspace(t);
  cpSync(fileURLToPath(new URL('fixtures/formats/1', import.meta.url)), space.path(), { recursive: true });
  return space;
}

const check = (space, out) =>
  checkConsistency(space.path('join.yaml'), space.path('query_logs'), { out: space.path(out) });

test('query logs open with their schema', async (t) => {
  t.like(await check(stored(t), 'fresh'), { daysRun: ['2025-08-15'], features: { age: { total: 2, mismatch: 0.5 } } });
});

test("a check's days stay complete, and their totals still make its summary", async (t) => {
  const space = stored(t);
  const [again, fresh] = [await check(space, 'checks'), await check(space, 'fresh')];
  t.deepEqual(again.daysRun, []);
  t.deepEqual(again.features, fresh.features);
});

test('summaries make a report', async (t) => {
  const space = stored(t);
  const { findings } = await writeReport(space.path('checks'), {
    output: space.path('report.html'),
    onWarning: t.fail,
  });
  t.like(findings, [{ feature: 'age', rate: 0.5 }]);
});

test('a quarantine can be read, and it and a folder are known as ours to replace', async (t) => {
  const space = stored(t);
  t.like((await Table.from(space.path('quarantine.jsonl'))).rows(), [{ code: 'INVALID_INPUT', text: '2,3' }]);
  const table = await Table.from(space.path('events.csv'), {
    onError: 'quarantine',
    quarantine: space.path('quarantine.jsonl'),
  });
  await table.write(space.path('checks/j_logged/ds=2025-08-15'), { outputFormat: 'jsonl' });
  t.deepEqual(space.list('checks/j_logged/ds=2025-08-15'), ['_SUCCESS', 'part-00000.jsonl']);
});

test('a checkpoint and a sketch keep what they held', async (t) => {
  const space = stored(t);
  t.like((await Checkpoint.open(space.path('checkpoint.json'), {})).earlier, {
    target: 'kafka:9092/features',
    messages: 7,
  });
  t.like(ReqSketch.fromBytes(Buffer.from(space.read('sketch.base64'), 'base64')), { count: 1000, min: 0, max: 999 });
});

test('a file from a later version is refused as such', async (t) => {
  for (const [name, version] of [
    [(space) => `query_logs/_schemas/${space.list('query_logs/_schemas')[0]}`, 'queryLogVersion'],
    [() => 'checks/j_consistency_metrics/ds=2025-08-15/_run.json', 'runVersion'],
  ]) {
    const space = stored(t);
    space.write(name(space), JSON.stringify({ ...JSON.parse(space.read(name(space))), [version]: 2 }));
    await t.throwsAsync(check(space, version === 'runVersion' ? 'checks' : 'fresh'), {
      message: /a later featureloop wrote/,
    });
  }
});
