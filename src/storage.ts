// The small files that jobs keep beside their tables.

import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

import { fileError } from './errors.js';

/** The names in a folder, in order; none when it is absent, or is a file. */
export async function listFolder(folder: string): Promise<string[]> {
  return (
    (await readdir(folder).catch((cause) => unlessAbsent('cannot list the folder', folder, cause)))?.toSorted() ?? []
  );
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

/** Unlike `path.join`, this keeps the two slashes of a URL. */
export function childOf(folder: string, ...names: string[]): string {
  return [folder.replace(/[\\/]+$/, ''), ...names].join('/');
}

function unlessAbsent(what: string, path: string, cause: NodeJS.ErrnoException): undefined {
  if (cause.code !== 'ENOENT' && cause.code !== 'ENOTDIR') throw fileError(what, path, cause);
}
