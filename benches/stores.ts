// Reading from moto's S3 server, through a proxy that adds a delay and counts bytes.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { decodeMplogToFile, OnlineFeatureStoreClient, Table } from '../index.js';
import { writeSmallFile } from '../src/storage.js';
import { startProxy } from '../tools/proxy.js';
import { startS3 } from '../tools/stores.js';
import type { Store } from '../tools/stores.js';
import { bestTime, heading, ratio } from './report.js';
import { ENTITIES, makeLog, schema, writeLogFile } from './workload.js';

const [FILES, DELAY_MS] = [200, 30];

export async function benchStores(folder: string): Promise<void> {
  heading('Object stores');
  const store = await startS3();
  try {
    const bucket = await store.createBucket('bench');
    await benchDelay(store, bucket, folder);
    await benchColumns(store, bucket, folder);
  } finally {
    store.stop();
  }
}

async function benchDelay(store: Store, bucket: string, folder: string): Promise<void> {
  writeLogFile(join(folder, 'one.log'), [makeLog(ENTITIES)], 1);
  const bytes = readFileSync(join(folder, 'one.log'));
  for (let file = 0; file < FILES; file++) await writeSmallFile(`${bucket}/logs/${file}.log`, bytes, store);
  const timeWith = async (delay: number): Promise<number> => {
    const { endpoint, stop } = await startProxy(store.endpoint, { delay });
    const options = {
      schema,
      output: join(folder, 'out.arrow'),
      storageOptions: { ...store.storageOptions, endpoint },
    };
    return bestTime(() => decodeMplogToFile(`${bucket}/logs`, options)).finally(stop);
  };
  const [prompt, delayed] = [await timeWith(0), await timeWith(DELAY_MS)];
  const detail = `${delayed.toFixed(0)} / ${prompt.toFixed(0)} ms`;
  ratio(`decoding ${FILES} files, ${DELAY_MS} ms a request over none`, delayed / prompt, detail, { atMost: 2 });
}

async function benchColumns(store: Store, bucket: string, folder: string): Promise<void> {
  const names = Array.from({ length: 199 }, (_, column) => `f${column}`);
  const rowOf = (id: number): Record<string, number> =>
    Object.fromEntries([['id', id], ...names.map((name) => [name, Math.random()])]);
  const [file, source] = [join(folder, 'wide.parquet'), `${bucket}/wide.parquet`];
  await (await Table.from(Array.from({ length: 20_000 }, (_, id) => rowOf(id)))).write(file);
  const whole = readFileSync(file);
  await writeSmallFile(source, whole, store);

  const features = ['f20', 'f70', 'f120', 'f170'].map((name) => ({
    'entity-label': 'user',
    'feature-group-label': 'all',
    'feature-label': name,
    'source-data-column': name,
    'default-value': '0',
    'data-type': 'DataTypeFP64',
  }));
  const paths = [{ 'source-base-path': source, 'data-paths': features }];
  const metadata = { keys: { user: ['id'] }, data: [{ 'storage-provider': 'PARQUET_S3', 'base-path': paths }] };
  const { endpoint, passages, stop } = await startProxy(store.endpoint);
  const storageOptions = { ...store.storageOptions, endpoint };
  await new OnlineFeatureStoreClient({ metadata, storageOptions }).push({ dryRun: true }).finally(stop);
  const fetched = passages.reduce((sum, { bytes }) => sum + bytes, 0);
  const detail = `${(fetched / 1e6).toFixed(2)} / ${(whole.length / 1e6).toFixed(2)} MB`;
  ratio('5 columns of 200: bytes fetched over the file', fetched / whole.length, detail, { atMost: 0.1 });
}
