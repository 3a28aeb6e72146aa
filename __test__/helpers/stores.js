import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';

import { writeSmallFile } from '../../dist/src/storage.js';
import { startProxy } from '../../dist/tools/proxy.js';

// Tests give their own credentials and endpoints.
for (const name of Object.keys(process.env)) {
  if (/^(AWS_|AZURE_|GOOGLE_|STORAGE_EMULATOR_HOST|FEATURELOOP_MACHINE_IDENTITY)/.test(name)) delete process.env[name];
}

let buckets = 0;

/** A new bucket of `store`, with `files`. */
export async function bucketOf(store, files = {}) {
  const { storageOptions } = store;
  const root = await store.createBucket(`bucket${++buckets}`);
  const url = (key) => `${root}/${key}`;
  const write = (key, content) => writeSmallFile(url(key), content, { storageOptions });
  const copy = (folder, prefix) =>
    Promise.all(
      readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath, entry.name))
        .map((path) => write(`${prefix}/${relative(folder, path)}`, readFileSync(path))),
    );
  await Promise.all(Object.entries(files).map(([key, content]) => write(key, content)));
  return { root, url, write, copy, options: { storageOptions }, flags: flagsOf(storageOptions) };
}

export function flagsOf(storageOptions) {
  return Object.entries(storageOptions).flatMap(([name, value]) => ['--storage-option', `${name}=${value}`]);
}

/** Gives what passed through a proxy, and the options that lead through it. */
export async function throughProxy(t, store, behaviour, more = {}) {
  const { endpoint, passages, stop } = await startProxy(store.endpoint, behaviour);
  t.teardown(stop);
  return { passages, options: { storageOptions: { ...store.storageOptions, endpoint, ...more } } };
}
