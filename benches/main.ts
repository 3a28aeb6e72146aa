// `npm run bench` runs every part, and `npm run bench -- service` one. `docs/performance.md` gives the method.

import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';

import { benchBackfill } from './backfill.js';
import { benchCommand } from './command.js';
import { benchCompare } from './compare.js';
import { benchHistory } from './history.js';
import { benchKernel } from './kernel.js';
import { benchLogger } from './logger.js';
import { benchProtobuf } from './protobuf/index.js';
import { benchKafka, benchPush } from './push.js';
import { benchReport } from './report-page.js';
import { benchService } from './service.js';
import { benchSoak } from './soak.js';
import { benchSpark } from './spark/index.js';
import { benchStart } from './start.js';
import { benchStores } from './stores.js';
import { schema } from './workload.js';

const PARTS: Record<string, (folder: string, schemaFile: string) => unknown> = {
  kernel: benchKernel,
  service: benchService,
  command: benchCommand,
  protobuf: benchProtobuf,
  history: benchHistory,
  compare: benchCompare,
  backfill: benchBackfill,
  logger: benchLogger,
  report: benchReport,
  push: benchPush,
  kafka: benchKafka,
  stores: benchStores,
  spark: benchSpark,
  start: benchStart,
  soak: benchSoak,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const folder = mkdtempSync(join(tmpdir(), 'featureloop-bench-'));
try {
  const schemaFile = join(folder, 'schema.json');
  writeFileSync(
    schemaFile,
    JSON.stringify({ data: schema.map(({ name, type }) => ({ feature_name: name, feature_type: type })) }),
  );
  console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`);
  for (const name of names) {
    const part = PARTS[name];
    if (!part) throw new Error(`There is no part ${name}; the parts are ${Object.keys(PARTS).join(', ')}.`);
    await part(folder, schemaFile);
  }
} finally {
  rmSync(folder, { recursive: true });
}
