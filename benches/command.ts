// The whole command, from start to exit, at one size and at ten times that.

import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { heading, ratio } from './report.js';
import { ENTITIES, makeLog, writeLogFile } from './workload.js';

export const CLI = fileURLToPath(new URL('../bin/featureloop.cjs', import.meta.url));
const REPORT_USAGE = fileURLToPath(new URL('report-usage.js', import.meta.url));

export interface Cost {
  seconds: number;
  megabytes: number;
}

/** The peak memory and the user CPU time of one command; the system's time says more about its page cache than about us. */
export function measureCommand(args: string[]): Cost {
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--import', REPORT_USAGE, CLI, ...args, '--quiet'], {
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

/** Reports a run on ten times the input, under a limit on memory. */
export function compareCosts(name: string, once: Cost, tenfold: Cost, limitMegabytes: number): void {
  const times = `${tenfold.seconds.toFixed(2)} / ${once.seconds.toFixed(2)} s`;
  ratio(`${name}: user CPU time`, tenfold.seconds / once.seconds, times, { atMost: 12 });
  const sizes = `${tenfold.megabytes.toFixed(0)} / ${limitMegabytes} MB`;
  ratio(`${name}: peak memory over the limit`, tenfold.megabytes / limitMegabytes, sizes, { atMost: 2 });
}

export function benchCommand(folder: string, schemaFile: string): void {
  const logs = Array.from({ length: 8 }, () => makeLog(ENTITIES));
  const [small, large] = [join(folder, 'small.log'), join(folder, 'large.log')];
  writeLogFile(small, logs, 400);
  writeLogFile(large, logs, 4000);

  heading('The command: 2,000,000 entities over 200,000');
  for (const extension of ['arrow', 'parquet']) {
    const output = join(folder, `out.${extension}`);
    const decode = (input: string): Cost => measureCommand(['decode', input, '--schema', schemaFile, '-o', output]);
    const [once, tenfold] = [decode(small), decode(large)];
    rmSync(output);
    ratio(
      `to ${extension}: user CPU time`,
      tenfold.seconds / once.seconds,
      `${tenfold.seconds.toFixed(2)} / ${once.seconds.toFixed(2)} s`,
      { atMost: 12 },
    );
    ratio(
      `to ${extension}: peak memory`,
      tenfold.megabytes / once.megabytes,
      `${tenfold.megabytes.toFixed(0)} / ${once.megabytes.toFixed(0)} MB`,
      { atMost: 1.3 },
    );
  }
}
