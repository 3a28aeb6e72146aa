// The Python package beside the tools that it replaces, on one cluster and the same data. `races.py` times them.

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';

import { Table, tableToProtobuf } from '../../index.js';
import { mockHistory } from '../../src/history/mock.js';
import { writeSmallFile } from '../../src/storage.js';
import { PACKAGE_ROOT } from '../../src/platform.js';
import { payloadsOf } from '../../tools/payloads.js';
import { execute, installOnce } from '../../tools/programs.js';
import { Cluster } from '../../tools/spark.js';
import { installWheel } from '../../tools/wheel.js';
import { eventRow } from '../protobuf/index.js';
import { PROTO } from '../protobuf/rivals.js';
import { heading, ratio } from '../report.js';
import { ENTITIES, makeLog, schema } from '../workload.js';

/** pbspark reaches into parts of protobuf that version 5 removed. */
const PEERS = ['inference-logging-client==1.0.2', 'pbspark==0.9.0', 'protobuf==4.25.8', 'zstandard'];
const [LOGS, EVENTS] = [240, 200_000];

interface Race {
  name: string;
  target?: number;
  rows: number;
  ours: number;
  theirs: number;
  shuffledBytes?: number;
}

export async function benchSpark(folder: string): Promise<void> {
  heading('Spark, on two workers of one core: the peer over featureloop');
  await writeData(folder);
  const cluster = await Cluster.start();
  try {
    const { python } = cluster.installation;
    const peers = await installOnce('spark-peers', PEERS.join(), (target) =>
      execute(python, ['-m', 'pip', 'install', '--no-deps', '--target', target, ...PEERS]),
    );
    const env = {
      ...process.env,
      ...cluster.variables,
      PYTHONPATH: [await installWheel(folder), peers].join(delimiter),
    };
    const script = join(PACKAGE_ROOT, 'benches/spark/races.py');
    const { status, stderr } = spawnSync(python, [script, PROTO.replace(/proto$/, 'binpb')], {
      cwd: folder,
      env,
      encoding: 'utf8',
    });
    if (status !== 0) throw new Error(stderr.slice(-5000));
  } finally {
    cluster.stop();
  }
  for (const { name, target, rows, ours, theirs, shuffledBytes } of JSON.parse(
    readFileSync(join(folder, 'races.json'), 'utf8'),
  ) as Race[]) {
    const shuffled = shuffledBytes === undefined ? '' : `, ${(shuffledBytes / rows).toFixed(0)} bytes shuffled`;
    const detail = `${theirs.toFixed(1)} / ${ours.toFixed(1)} s; ${((2e6 * ours) / rows).toFixed(1)} core-µs${shuffled} a row`;
    ratio(name, theirs / ours, detail, target === undefined ? undefined : { atLeast: target });
  }
}

async function writeData(folder: string): Promise<void> {
  const logRow = (): Record<string, string> => ({
    mp_config_id: 'ranking',
    metadata: JSON.stringify([btoa('\x04')]),
    entities: JSON.stringify(Array.from({ length: ENTITIES }, (_, entity) => `e${entity}`)),
    features: JSON.stringify(
      payloadsOf(makeLog(ENTITIES)).map((bytes) => ({ encoded_features: bytes.toString('base64') })),
    ),
  });
  const type = { proto: PROTO, message: 'bench.Event' };
  for (const half of [0, 1]) {
    await (await Table.from(Array.from({ length: LOGS / 2 }, logRow))).write(join(folder, `logs/${half}.parquet`));
    const events = await tableToProtobuf(Array.from({ length: EVENTS / 2 }, eventRow), type, { expanded: true });
    await events.write(join(folder, `events/${half}.parquet`));
  }
  const data = schema.map(({ name, type: kind }) => ({ feature_name: name, feature_type: `DataType${kind}` }));
  await writeSmallFile(join(folder, 'registry.json'), JSON.stringify({ data }), {});
  const shop = { days: 90, customers: 30_000, items: 50_000, seed: 7, batchSize: 1_000_000 };
  await mockHistory({ ...shop, base: join(folder, 'shop'), format: 'parquet' });
}
