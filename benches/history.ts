// `history` at one size and at ten times that, within a limit on memory.

import { rmSync } from 'node:fs';
import { join } from 'node:path';

import * as arrow from '@uwdata/flechette';

import { compareCosts, measureCommand } from './command.js';
import type { Cost } from './command.js';
import { writeParquet } from './parquet.js';
import { random, skewed } from './random.js';
import { heading, ratio } from './report.js';

const DAY = 86_400_000;
const END = Date.UTC(2025, 7, 16);
const ITEMS = 200_000;
const LIMIT_MIB = 512;

/** At scale 1, a year of 2,000,000 actions by 20,000 customers, and 100,000 carousels of 10 items on its last 14 days. */
async function writeShop(folder: string, scale: number, shareOfOneCustomer = 0): Promise<string[]> {
  const [actions, carousels, customers] = [2_000_000 * scale, 100_000 * scale, 20_000 * scale];
  await writeParquet(join(folder, 'events'), actions, {
    customer_id: [arrow.int64(), () => (random() < shareOfOneCustomer ? 1 : skewed(customers))],
    item_id: [arrow.int32(), () => skewed(ITEMS)],
    action_type: [arrow.int32(), () => (random() < 0.85 ? 1 : random() < 2 / 3 ? 2 : 3)],
    occurred_at: [
      arrow.timestamp(arrow.TimeUnit.MILLISECOND, 'UTC'),
      (row) => Math.floor(END - 365 * DAY * (1 - row / actions)),
    ],
  });
  await writeParquet(join(folder, 'impressions'), carousels, {
    dt: [arrow.dateDay(), (row) => END - DAY * Math.ceil(14 * (1 - row / carousels))],
    ranking_id: [arrow.utf8(), (row) => `r-${row}`],
    customer_id: [arrow.int64(), () => skewed(customers)],
    impressions: [
      arrow.list(arrow.struct({ item_id: arrow.int32(), is_order: arrow.bool() })),
      () => Array.from({ length: 10 }, () => ({ item_id: skewed(ITEMS), is_order: random() < 0.02 })),
    ],
  });
  return ['--events-path', join(folder, 'events'), '--impressions-path', join(folder, 'impressions')];
}

export async function benchHistory(folder: string): Promise<void> {
  const [shop, out] = [join(folder, 'shop'), join(folder, 'histories')];
  const history = (...flags: string[]): Cost => {
    const cost = measureCommand(['history', ...flags, '--memory-limit', `${LIMIT_MIB}MiB`, '--out', out]);
    rmSync(out, { recursive: true });
    return cost;
  };

  heading(`History under --memory-limit ${LIMIT_MIB}MiB`);
  const small = await writeShop(shop, 1);
  const [once, exploded] = [history(...small), history(...small, '--explode')];
  // A million rows with two lists of 1,000 Int32.
  const explodedMegabytes = (1e6 * 2 * 1000 * 4) / 2 ** 20;
  ratio(
    "--explode: peak memory over the exploded table's size",
    exploded.megabytes / explodedMegabytes,
    `${exploded.megabytes.toFixed(0)} / ${explodedMegabytes.toFixed(0)} MB`,
    { atMost: 0.1 },
  );
  for (const [name, share] of [
    ['ten times the input', 0],
    ['the same, a third by one customer', 1 / 3],
  ] as const) {
    rmSync(shop, { recursive: true });
    compareCosts(name, once, history(...(await writeShop(shop, 10, share))), LIMIT_MIB);
  }
  rmSync(shop, { recursive: true });
}
