// The folders that runs are written to.

import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

const RUN_NAME = /^\d{4}(_\d\d){5}$/;

/** `YYYY_MM_DD_HH_MM_SS` in UTC, so that names sort by time wherever they were made. */
export function runName(time: Date): string {
  return time.toISOString().slice(0, 19).replaceAll(/\D/g, '_');
}

/** The latest complete run in a folder of runs. Any other path stands for itself. */
export function latestRun(path: string): string {
  let names: string[];
  try {
    names = readdirSync(path);
  } catch {
    // It may be a file or a glob; if it is nothing, the job says so.
    return path;
  }
  const runs = names.filter((name) => RUN_NAME.test(name) && existsSync(join(path, name, '_SUCCESS')));
  return join(path, runs.toSorted().at(-1) ?? '');
}
