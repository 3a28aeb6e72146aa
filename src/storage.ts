// The small files that jobs keep beside their tables.

import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

import { fileError } from './errors.js';

/** The names in a folder, in order; none when it is absent, or is a file. */
export async function listFolder(folder: string): Promise<string[]> {
  return (
    (await readdir(folder).catch((cause) => unlessAbsent('cannot list the folder', folder, cause)))?.toSorted() ?? []
  );
}

export async function exists(path: string): Promise<boolean> {
  return (await stat(path).catch((cause) => unlessAbsent('cannot open it', path, cause))) !== undefined;
}

/** Undefined when there is no such file. */
export function readSmallFile(file: string): Promise<Buffer | undefined> {
  return readFile(file).catch((cause) => unlessAbsent('cannot read the file', file, cause));
}

/** The file appears whole or not at all, even when other processes write it at the same time. */
export async function writeSmallFile(file: string, content: string | Uint8Array): Promise<void> {
  const staged = join(dirname(file), `.${randomUUID()}.tmp`);
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(staged, content, { flush: true });
    await rename(staged, file);
  } catch (cause) {
    await rm(staged, { force: true }).catch(() => {});
    throw fileError('cannot write the file', file, cause);
  }
}

/** Waits until a file that was just written, and its name, would outlast a loss of power. */
export async function makeDurable(file: string): Promise<void> {
  // Windows cannot open a folder, and flushes only a file that is open for writing.
  for (const path of process.platform === 'win32' ? [file] : [file, dirname(file)]) {
    try {
      const handle = await open(path, path === file ? 'r+' : 'r');
      await handle.sync().finally(() => handle.close());
    } catch (cause) {
      throw fileError('cannot flush it to the disk', path, cause);
    }
  }
}

/** Unlike `path.join`, this keeps the two slashes of a URL. */
export function childOf(folder: string, ...names: string[]): string {
  return [folder.replace(/[\\/]+$/, ''), ...names].join('/');
}

function unlessAbsent(what: string, path: string, cause: NodeJS.ErrnoException): undefined {
  if (cause.code !== 'ENOENT' && cause.code !== 'ENOTDIR') throw fileError(what, path, cause);
}
