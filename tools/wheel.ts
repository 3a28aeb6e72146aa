// Builds the Python package's wheel for this platform. `npm run wheel` leaves it in `out`.

import { copyFileSync, cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { addonPath } from '../src/native.js';
import { PACKAGE_ROOT } from '../src/platform.js';
import { execute } from './programs.js';
import { pythonEnvironment } from './python.js';

export async function buildWheel(folder: string): Promise<string> {
  const [python, source] = [join(await pythonEnvironment(), 'python'), mkdtempSync(join(tmpdir(), 'featureloop-'))];
  try {
    cpSync(join(PACKAGE_ROOT, 'spark'), source, { recursive: true });
    copyFileSync(join(PACKAGE_ROOT, 'LICENSE'), join(source, 'LICENSE'));
    copyFileSync(addonPath(), join(source, 'featureloop_spark/featureloop.node'));
    const { stdout: platform } = await execute(python, ['-c', 'import sysconfig; print(sysconfig.get_platform())']);
    const tag = `--config-settings=--build-option=--plat-name=${platform.trim()}`;
    await execute(python, ['-m', 'pip', 'wheel', '--no-deps', '--wheel-dir', folder, tag, source]);
  } finally {
    rmSync(source, { recursive: true });
  }
  return join(folder, readdirSync(folder).find((name) => name.endsWith('.whl')) as string);
}

/** Gives the folder to put on `PYTHONPATH`. */
export async function installWheel(folder: string): Promise<string> {
  const [python, target] = [join(await pythonEnvironment(), 'python'), join(folder, 'installed')];
  await execute(python, ['-m', 'pip', 'install', '--no-deps', '--target', target, await buildWheel(folder)]);
  return target;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await buildWheel(join(PACKAGE_ROOT, 'out')));
