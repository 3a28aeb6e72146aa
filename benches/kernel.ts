// The kernel alone, timed in Rust by `kernel/main.rs`.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

import { heading, ratio } from './report.js';
import { ENTITIES, FIVE_FEATURES, makeLog, writeLogFile } from './workload.js';

export function benchKernel(folder: string, schemaFile: string): void {
  // The whole workspace, so that the dependencies have the addon's features and need no second build.
  const build = [
    'build',
    '--release',
    '--locked',
    '--workspace',
    '--bin',
    'featureloop-kernel-bench',
    '--message-format=json-render-diagnostics',
  ];
  const messages = execFileSync('cargo', build, { encoding: 'utf8', maxBuffer: 1 << 28 })
    .trim()
    .split('\n');
  const program: string = messages.map((line) => JSON.parse(line).executable).findLast(Boolean);

  heading('In memory, on one thread (nanoseconds an entity)');
  for (const format of ['proto', 'arrow', 'parquet'] as const) {
    const file = join(folder, 'kernel.log');
    // Over 100 MB, so that neither side finds its input in a cache.
    writeLogFile(file, [makeLog(ENTITIES, format), makeLog(ENTITIES, format)], format === 'proto' ? 400 : 100);
    const { memcpy, all, picked } = JSON.parse(
      execFileSync(program, [schemaFile, file, ...FIVE_FEATURES], { encoding: 'utf8' }),
    );
    const isRows = format === 'proto';
    ratio(
      `${format}: decoding over memcpy`,
      all / memcpy,
      `${all.toFixed(0)} / ${memcpy.toFixed(0)}`,
      isRows ? { atMost: 8 } : undefined,
    );
    ratio(
      `${format}: 5 features over all 200`,
      picked / all,
      `${picked.toFixed(0)} / ${all.toFixed(0)}`,
      isRows ? { atMost: 1 / 3 } : undefined,
    );
  }
}
