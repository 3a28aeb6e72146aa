// The folders that runs are written to.

import { setTimeout as sleep } from 'node:timers/promises';

import { childOf, kindOf, listFolder } from '../storage.js';
import type { Access } from '../storage.js';

const RUN_NAME = /^\d{4}(_\d\d){5}$/;

/** Named `YYYY_MM_DD_HH_MM_SS` in UTC, so that names sort by time wherever they were made. */
export async function newRunFolder(out: string, access: Access): Promise<string> {
  for (;;) {
    const folder = childOf(out, new Date().toISOString().slice(0, 19).replaceAll(/\D/g, '_'));
    if (!(await kindOf(folder, access))) return folder;
    await sleep(100);
  }
}

/** The latest complete run in a folder of runs. Any other path stands for itself. */
export async function latestRun(path: string, access: Access): Promise<string> {
  // It may be a file that can be read in a folder that cannot be listed; if it is nothing, the job says so.
  const names = await listFolder(path, access).catch(() => []);
  for (const run of names.filter((name) => RUN_NAME.test(name)).toReversed()) {
    if (await kindOf(childOf(path, run, '_SUCCESS'), access)) return childOf(path, run);
  }
  return path;
}
