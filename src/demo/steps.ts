// The whole loop, through the public API alone.

import { join } from 'node:path';

import {
  buildTrainingInputsToFolder,
  checkConsistency,
  decodeMplogToFile,
  OnlineFeatureStoreClient,
  Table,
  writeReport,
} from '../../index.js';
import type { ReadOptions, ReportSummary, Row } from '../../index.js';
import { writeSmallFile } from '../storage.js';
import { counted } from '../words.js';
import { SCHEMA, serve } from './server.js';
import { JOIN, makeShop, METADATA } from './shop.js';

export interface Narrator {
  /** `command` has the arguments that repeat the step, if it is one of featureloop's. */
  begin(title: string, command?: string[]): void;
  end(outcome: string): void;
}

export async function runDemo(out: string, narrator: Narrator, options: ReadOptions): Promise<ReportSummary> {
  const [shop, path] = [makeShop(), (name: string): string => join(out, name)];

  narrator.begin('Make up a shop');
  const { impressions, clicks, orders, catalog, itemStats, customerStats } = shop;
  const tables = { impressions, clicks, orders, catalog, item_stats: itemStats, customer_stats: customerStats };
  for (const [name, rows] of Object.entries<Row[]>(tables))
    await (await Table.from(rows, options)).write(path(`shop/${name}.parquet`), options);
  narrator.end(
    `${counted(impressions.length, 'carousel')}, ${counted(clicks.length, 'click')} and ${counted(orders.length, 'order')}`,
  );

  const inputs = {
    impressions: path('shop/impressions.parquet'),
    clicks: path('shop/clicks.parquet'),
    orders: path('shop/orders.parquet'),
  };
  const [training, inputFlags] = [
    path('training_inputs'),
    Object.entries(inputs).flatMap(([name, file]) => [`--${name}-path`, file]),
  ];
  narrator.begin('Build leak-free training inputs', [
    'history',
    ...inputFlags,
    '--max-actions',
    '50',
    '--no-run-folder',
    '-o',
    training,
  ]);
  const { rows, quality } = await buildTrainingInputsToFolder(inputs, {
    ...options,
    maxActions: 50,
    runFolder: false,
    out: training,
  });
  narrator.end(
    `${counted(rows, 'carousel')} with their customers' histories, of which ${quality.leakingHistories} leak`,
  );

  const [metadata, messages] = [path('metadata.json'), path('messages.parquet')];
  narrator.begin("Turn the catalog into the online store's messages", [
    'push',
    '--metadata',
    metadata,
    '--order-by',
    'updated_at',
    '-o',
    messages,
  ]);
  await writeSmallFile(metadata, JSON.stringify(METADATA, null, 2), {});
  const pushed = await new OnlineFeatureStoreClient({ metadata }).push({
    ...options,
    orderBy: 'updated_at',
    output: messages,
  });
  narrator.end(`the latest row of ${counted(pushed.entities, 'item')}, in ${counted(pushed.messages, 'message')}`);

  narrator.begin('Serve a week of rankings, from a model server with some hidden faults');
  const [logs, schemas, files] = [path('logs'), path('schemas'), serve(shop)];
  for (const [day, bytes] of files) await writeSmallFile(join(logs, `${day}.log`), bytes, {});
  const data = SCHEMA.map(({ name, type }) => ({ feature_name: name, feature_type: type }));
  await writeSmallFile(join(schemas, 'ranker/1.json'), JSON.stringify({ data }, null, 2), {});
  narrator.end(`${counted(files.size, 'file')} of inference logs`);

  const served = path('served.parquet');
  narrator.begin('Decode what the model was served', ['decode', logs, '--schema', schemas, '-o', served]);
  const decoded = await decodeMplogToFile(logs, { ...options, schema: schemas, output: served });
  narrator.end(`${counted(decoded.rows, 'row')} of ${counted(SCHEMA.length, 'feature')}`);

  const [joinFile, checks] = [path('ranker.yaml'), path('checks')];
  narrator.begin('Compare it with the offline data', [
    'consistency',
    '--join',
    joinFile,
    '--logs',
    served,
    '--estimate-lag',
    '-o',
    checks,
  ]);
  await writeSmallFile(joinFile, JOIN, {});
  const { days } = await checkConsistency(joinFile, served, { ...options, estimateLag: true, out: checks });
  narrator.end(`metrics for each hour of ${counted(days.length, 'day')}`);

  narrator.begin('Write the report', ['report', checks, '-o', path('report.html')]);
  return writeReport(checks, { ...options, output: path('report.html') });
}
