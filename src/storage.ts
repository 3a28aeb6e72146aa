// The small files that jobs keep beside their tables, on a disk or in a bucket.

import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';

import { unlessAborted } from './abort.js';
import { FeatureloopError, fileError } from './errors.js';
import { native, unwrap } from './native.js';
import type { Outcome } from './native.js';
import type { StorageOptions } from './options.js';

export type Access = StorageOptions & { signal?: AbortSignal };

export function isUrl(path: string): boolean {
  return /^[a-z\d]{2,}:\/\//i.test(path);
}

/** The names in a folder, in order; none when it is absent, or is a file. */
export async function listFolder(folder: string, access: Access): Promise<string[]> {
  if (isUrl(folder)) return request(access, (options) => native().listObjects(folder, options));
  const names = await readdir(folder).catch((cause) => unlessAbsent('cannot list the folder', folder, cause));
  return names?.toSorted() ?? [];
}

/** Undefined when nothing is there. */
export async function kindOf(path: string, access: Access): Promise<'file' | 'folder' | undefined> {
  if (isUrl(path))
    return JSON.parse(await request(access, (options) => native().kindOfObject(path, options))) ?? undefined;
  const stats = await stat(path).catch((cause) => unlessAbsent('cannot open it', path, cause));
  return stats && (stats.isDirectory() ? 'folder' : 'file');
}

/** Undefined when there is no such file. */
export async function readSmallFile(file: string, access: Access): Promise<Buffer | undefined> {
  if (isUrl(file)) return (await request(access, (options) => native().readObject(file, options))) ?? undefined;
  return readFile(file).catch((cause) => unlessAbsent('cannot read the file', file, cause));
}

/** `subject` is what messages call the file, as in "the join". */
export async function requireSmallFile(file: string, subject: string, access: Access): Promise<Buffer> {
  const what = `cannot read ${subject}`;
  if (!isUrl(file)) return readFile(file).catch((cause) => Promise.reject(fileError(what, file, cause)));
  const bytes = await readSmallFile(file, access);
  if (bytes) return bytes;
  throw new FeatureloopError({ code: 'INPUT_NOT_FOUND', reason: `${what}: no object has this key`, place: { file } });
}

/** The file appears whole or not at all, even when other processes write it at the same time. */
export async function writeSmallFile(file: string, content: string | Uint8Array, access: Access): Promise<void> {
  if (isUrl(file)) return request(access, (options) => native().writeObject(file, options, Buffer.from(content)));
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

export async function removeFile(file: string, access: Access): Promise<void> {
  if (isUrl(file)) return request(access, (options) => native().removeObject(file, options));
  await rm(file).catch((cause) => unlessAbsent('cannot remove the file', file, cause));
}

/** Waits until a file that was just written, and its name, would outlast a loss of power. An object already would. */
export async function makeDurable(file: string): Promise<void> {
  if (isUrl(file)) return;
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
  return isUrl(folder) ? [folder.replace(/\/+$/, ''), ...names].join('/') : join(folder, ...names);
}

/** Where a path that is written in `file` leads: a relative one counts from the file's folder. */
export function besideFile(file: string, path: string): string {
  if (isAbsolute(path) || isUrl(path)) return path;
  const [root = ''] = /^[a-z\d]{2,}:\/\/[^/]*/i.exec(file) ?? [];
  const joined = join(dirname(file.slice(root.length)), path);
  return root ? root + joined.replaceAll('\\', '/') : joined;
}

async function request<T>(
  { storageOptions, signal }: Access,
  send: (options: string) => Promise<Outcome<T>>,
): Promise<T> {
  return unwrap(await unlessAborted(send(JSON.stringify({ storageOptions })), signal));
}

function unlessAbsent(what: string, path: string, cause: NodeJS.ErrnoException): undefined {
  if (cause.code !== 'ENOENT' && cause.code !== 'ENOTDIR') throw fileError(what, path, cause);
}
