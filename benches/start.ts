// How long the command takes to start.

import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { CLI } from './command.js';
import { bestTime, heading, ratio } from './report.js';

export async function benchStart(folder: string): Promise<void> {
  heading('Starting');
  writeFileSync(join(folder, 'empty.js'), '');
  const timeOf = (...args: string[]): Promise<number> => bestTime(() => spawnSync(process.execPath, args));
  const [empty, help] = [await timeOf(join(folder, 'empty.js')), await timeOf(CLI, '--help')];
  ratio('featureloop --help over an empty program', help / empty, `${help.toFixed(0)} / ${empty.toFixed(0)} ms`, {
    atMost: 2,
  });
}
