// A Python environment for the tests and benchmarks. `node dist/tools/python.js ARGS` runs Python in it.

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { PACKAGE_ROOT } from '../src/platform.js';
import { execute, findProgram, installOnce } from './programs.js';

const systemPython = findProgram('python3', 'python');

export const hasPython = systemPython !== undefined;

/** Gives the folder of its programs. */
export async function pythonEnvironment(requirements = join(PACKAGE_ROOT, 'tools/requirements.txt')): Promise<string> {
  if (!systemPython) throw new Error('This needs Python 3.10 or later.');
  const programs = process.platform === 'win32' ? 'Scripts' : 'bin';
  const folder = await installOnce('python', readFileSync(requirements, 'utf8'), async (target) => {
    await execute(systemPython, ['-m', 'venv', target]);
    await execute(join(target, programs, 'python'), ['-m', 'pip', 'install', '--no-compile', '-qr', requirements]);
  });
  return join(folder, programs);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const python = join(await pythonEnvironment(), 'python');
  process.exitCode = spawnSync(python, process.argv.slice(2), { stdio: 'inherit' }).status ?? 1;
}
