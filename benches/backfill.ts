// The backfill's time, as windows grow and as one key takes over.

import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import * as arrow from '@uwdata/flechette';

import { measureCommand } from './command.js';
import { writeParquet } from './parquet.js';
import type { Columns } from './parquet.js';
import { below, random } from './random.js';
import { heading, ratio } from './report.js';

const START = Date.UTC(2025, 6, 1);
const OPERATIONS = ['count', 'sum', 'average', 'min', 'max', 'first', 'last'];

/** 4,000,000 events and 1,000,000 requests in 60 days. Gives the user CPU time for each of `windows`. */
async function measureWindows(folder: string, users: number, windows: string[]): Promise<number[]> {
  const columns: Columns = {
    user: [arrow.int32(), () => below(users)],
    ts: [arrow.timestamp(arrow.TimeUnit.MILLISECOND, 'UTC'), () => START + below(60 * 86_400_000)],
  };
  const [shop, joinFile] = [join(folder, 'spend'), join(folder, 'join.json')];
  await writeParquet(join(shop, 'events'), 4_000_000, { ...columns, amount: [arrow.float64(), random] });
  await writeParquet(join(shop, 'requests'), 1_000_000, columns);
  const seconds = windows.map((window) => {
    const aggregations = OPERATIONS.map((operation) => ({ operation, column: 'amount', windows: [window] }));
    const group = { name: 'spend', source: join(shop, 'events'), keys: ['user'], time: 'ts', aggregations };
    writeFileSync(joinFile, JSON.stringify({ name: 'checkout', groups: [group] }));
    return measureCommand(['backfill', join(shop, 'requests'), '--join', joinFile, '-o', join(shop, 'out.arrow')])
      .seconds;
  });
  rmSync(shop, { recursive: true });
  return seconds;
}

export async function benchBackfill(folder: string): Promise<void> {
  heading('Backfill (user CPU time)');
  const [short = 0, long = 0] = await measureWindows(folder, 1000, ['1h', '30d']);
  const [hot = 0] = await measureWindows(folder, 1, ['30d']);
  ratio('windows of 30 days over windows of an hour', long / short, `${long.toFixed(2)} / ${short.toFixed(2)} s`, {
    atMost: 1.3,
  });
  ratio('one key over 1,000 keys', hot / long, `${hot.toFixed(2)} / ${long.toFixed(2)} s`, { atMost: 2 });
}
