// The report at 1,000 features over 90 days, beside 20 features over one.

import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

import * as arrow from '@uwdata/flechette';
import type { Browser } from 'playwright-core';

import { compareTables, writeReport } from '../index.js';
import { startBrowser } from '../tools/browser.js';
import { random } from './random.js';
import { heading, ratio } from './report.js';

const START = Date.UTC(2025, 4, 1);
const ROWS_PER_DAY = 240;
/** In the page: resolves with the time once the next frame has been painted. */
const PAINTED = 'new Promise((resolve) => requestAnimationFrame(() => setTimeout(() => resolve(performance.now()))))';

/** Every feature is a float, and every other one differs in a fifth of its rows. */
async function makeReport(folder: string, features: number, days: number): Promise<string> {
  const rows = days * ROWS_PER_DAY;
  const offline = Array.from({ length: features }, () => Float32Array.from({ length: rows }, () => 1000 * random()));
  const served = offline.map((values, index) =>
    index % 2 ? values : values.map((value) => (random() < 0.2 ? 1000 * random() : value)),
  );
  const times = Array.from({ length: rows }, (_, row) => START + (row * 86_400_000) / ROWS_PER_DAY);
  const tableOf = (columns: Float32Array[]): Uint8Array => {
    const table = arrow.tableFromColumns([
      ['id', arrow.columnFromArray(Int32Array.from(times.keys()))],
      ['ts', arrow.columnFromArray(times, arrow.timestamp(arrow.TimeUnit.MILLISECOND, 'UTC'))],
      ...columns.map((values, index): [string, arrow.Column<unknown>] => [
        `feature_${index}`,
        arrow.columnFromArray(values),
      ]),
    ]);
    return arrow.tableToIPC(table, { format: 'stream' }) as Uint8Array;
  };
  const out = join(folder, 'checks');
  await compareTables(tableOf(served), tableOf(offline), { keys: ['id'], time: 'ts', out });
  const { output } = await writeReport(out, { output: join(folder, `report-${features}.html`) });
  rmSync(out, { recursive: true });
  return output;
}

/** The best of five, in milliseconds: until the whole file has loaded and is painted; and from a keystroke to its frame. */
async function measurePage(browser: Browser, file: string): Promise<{ open: number; filter: number }> {
  const best = { open: Infinity, filter: Infinity };
  for (let round = 0; round < 5; round++) {
    const page = await browser.newPage();
    await page.goto(pathToFileURL(file).href);
    best.open = Math.min(best.open, await page.evaluate<number>(PAINTED));
    const filter = await page.evaluate<number>(`(async () => {
      const [search, start] = [document.querySelector('[name=search]'), await ${PAINTED}];
      for (const text of ['f', 'feature', 'feature_1', '']) {
        search.value = text;
        search.dispatchEvent(new Event('input'));
        await ${PAINTED};
      }
      return (performance.now() - start) / 4;
    })()`);
    best.filter = Math.min(best.filter, filter);
    await page.close();
  }
  return best;
}

export async function benchReport(folder: string): Promise<void> {
  heading('The report: 1,000 features over 90 days, over 20 features over one day');
  const [smallFile, largeFile] = [await makeReport(folder, 20, 1), await makeReport(folder, 1000, 90)];
  const megabytes = statSync(largeFile).size / 1e6;
  ratio('its size over 15 MB', megabytes / 15, `${megabytes.toFixed(1)} MB`, { atMost: 1 });
  const browser = await startBrowser();
  try {
    const [small, large] = [await measurePage(browser, smallFile), await measurePage(browser, largeFile)];
    for (const step of ['open', 'filter'] as const)
      ratio(
        `the time to ${step}`,
        large[step] / small[step],
        `${large[step].toFixed(0)} / ${small[step].toFixed(0)} ms`,
        { atMost: 3 },
      );
  } finally {
    await browser.close();
  }
}
