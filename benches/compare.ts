// `compare` at one size and at ten times that, and the edit distance of long lists.

import { rmSync } from 'node:fs';
import { join } from 'node:path';

import * as arrow from '@uwdata/flechette';

import { compareTables, Table } from '../index.js';
import { compareCosts, measureCommand } from './command.js';
import type { Cost } from './command.js';
import { writeParquet } from './parquet.js';
import type { Columns } from './parquet.js';
import { below, random } from './random.js';
import { bestTime, heading, ratio } from './report.js';

const START = Date.UTC(2025, 7, 15);
const LIMIT_MIB = 1024;
const LIST_ITEMS = 10_000;

/** A day's log in time order, and its backfill in another, with 12 floats, 4 integers and a text. 1% of values differ. */
async function measureTables(folder: string, rows: number): Promise<Cost> {
  const side = (requestAt: (row: number) => number, noise: () => number): Columns => {
    const valueAt = (row: number, column: number): number =>
      (Math.imul(requestAt(row), 2_654_435_761 + 2 * column) >>> 8) + noise();
    const features = Array.from({ length: 16 }, (_, column): Columns[string] =>
      column < 12
        ? [arrow.float64(), (row) => valueAt(row, column) / 1000]
        : [arrow.int32(), (row) => valueAt(row, column)],
    );
    return {
      user_id: [arrow.int32(), (row) => (requestAt(row) * 7919) % 1_000_003],
      ts: [
        arrow.timestamp(arrow.TimeUnit.MILLISECOND, 'UTC'),
        (row) => START + Math.floor((requestAt(row) / rows) * 86_400_000),
      ],
      city: [arrow.utf8(), (row) => `city-${valueAt(row, 16) % 500}`],
      ...Object.fromEntries(features.map((feature, column) => [`f${column}`, feature])),
    };
  };
  const [logged, backfilled, out] = [join(folder, 'logged'), join(folder, 'backfilled'), join(folder, 'metrics')];
  await writeParquet(
    logged,
    rows,
    side(
      (row) => row,
      () => Number(random() < 0.01),
    ),
  );
  await writeParquet(
    backfilled,
    rows,
    side(
      (row) => (row * 104_729) % rows,
      () => 0,
    ),
  );
  const inputs = ['--logged', logged, '--backfilled', backfilled, '--keys', 'user_id', '--time', 'ts'];
  const cost = measureCommand(['compare', ...inputs, '--memory-limit', `${LIMIT_MIB}MiB`, '-o', out]);
  for (const path of [logged, backfilled, out]) rmSync(path, { recursive: true });
  return cost;
}

function textbookCommonLength(a: Int32Array, b: Int32Array): number {
  let [above, row] = [new Int32Array(b.length + 1), new Int32Array(b.length + 1)];
  for (const item of a) {
    for (let index = 0; index < b.length; index++)
      row[index + 1] =
        item === b[index] ? (above[index] as number) + 1 : Math.max(above[index + 1] as number, row[index] as number);
    [above, row] = [row, above];
  }
  return above[b.length] as number;
}

async function raceEditDistance(): Promise<void> {
  const [a, b] = [0, 1].map(() => Int32Array.from({ length: LIST_ITEMS }, () => below(100))) as [
    Int32Array,
    Int32Array,
  ];
  const [logged, backfilled] = [await Table.from([{ id: 1, items: a }]), await Table.from([{ id: 1, items: b }])];
  const edits = async (): Promise<number | undefined> =>
    (await compareTables(logged, backfilled, { keys: ['id'] })).features.items?.edit_extra?.[0];
  if ((await edits()) !== LIST_ITEMS - textbookCommonLength(a, b)) throw new Error('The edit distances differ.');
  const [theirs, ours] = [await bestTime(() => textbookCommonLength(a, b)), await bestTime(edits)];
  const detail = `${theirs.toFixed(0)} / ${ours.toFixed(1)} ms`;
  ratio('lists of 10,000: the textbook method over a whole compare', theirs / ours, detail, { atLeast: 32 });
}

export async function benchCompare(folder: string): Promise<void> {
  heading(`Compare under --memory-limit ${LIMIT_MIB}MiB`);
  const [once, tenfold] = [await measureTables(folder, 2_000_000), await measureTables(folder, 20_000_000)];
  compareCosts('ten times the rows', once, tenfold, LIMIT_MIB);
  await raceEditDistance();
}
