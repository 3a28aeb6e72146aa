// A push at one size and at ten times that; and to a real broker, beside Kafka's own load test.

import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import * as arrow from '@uwdata/flechette';

import { OnlineFeatureStoreClient } from '../index.js';
import { Broker, runJava } from '../tools/kafka.js';
import { compareCosts, measureCommand } from './command.js';
import type { Cost } from './command.js';
import { writeParquet } from './parquet.js';
import type { Columns } from './parquet.js';
import { below, random } from './random.js';
import { heading, ratio } from './report.js';

const LIMIT_MIB = 512;

/** Two sources, each with 20 floats, 5 integers and a vector of 16. Gives the metadata's file. */
async function writeJob(folder: string, entities: number): Promise<string> {
  const kinds: [count: number, type: string, column: Columns[string]][] = [
    [20, 'FP32', [arrow.float32(), random]],
    [5, 'Int32', [arrow.int32(), () => below(1000)]],
    [1, 'FP16Vector', [arrow.list(arrow.float32()), () => Array.from({ length: 16 }, random)]],
  ];
  const features = kinds.flatMap(([count, type, column]) =>
    Array.from({ length: count }, (_, index) => ({ name: `${type}_${index}`, type, column })),
  );
  const columns = Object.fromEntries(features.map(({ name, column }) => [name, column]));
  await writeParquet(join(folder, 'a'), entities, { user_id: [arrow.int64(), (row) => row], ...columns });
  await writeParquet(join(folder, 'b'), entities, {
    user_id: [arrow.int64(), (row) => (row * 104_729) % entities],
    ...columns,
  });
  const paths = ['a', 'b'].map((source) => ({
    'source-base-path': source,
    'data-paths': features.map(({ name, type }) => ({
      'entity-label': 'user',
      'feature-group-label': type,
      'feature-label': `${source}_${name}`,
      'source-data-column': name,
      'default-value': '0',
      'data-type': type,
    })),
  }));
  const metadata = { keys: { user: ['user_id'] }, data: [{ 'storage-provider': 'PARQUET_S3', 'base-path': paths }] };
  writeFileSync(join(folder, 'metadata.json'), JSON.stringify(metadata));
  return join(folder, 'metadata.json');
}

export async function benchPush(folder: string): Promise<void> {
  heading(`A push of two sources under --memory-limit ${LIMIT_MIB}MiB`);
  const job = join(folder, 'job');
  const measure = async (entities: number): Promise<Cost> => {
    const flags = ['--memory-limit', `${LIMIT_MIB}MiB`, '-o', join(job, 'messages.parquet')];
    const cost = measureCommand(['push', '--metadata', await writeJob(job, entities), ...flags]);
    rmSync(job, { recursive: true });
    return cost;
  };
  compareCosts('ten times the entities', await measure(400_000), await measure(4_000_000), LIMIT_MIB);
}

export async function benchKafka(folder: string): Promise<void> {
  heading('A push to a broker, beside kafka-producer-perf-test');
  const [metadata, broker] = [await writeJob(join(folder, 'job'), 1_000_000), await Broker.start()];
  try {
    await broker.createTopic('features', 6);
    const [client, best] = [new OnlineFeatureStoreClient({ metadata }), { push: 0, send: 0, theirs: 0 }];
    const target = { kafkaBootstrapServers: broker.servers, kafkaTopic: 'features' };
    const { bytes, messages } = await client.push({ dryRun: true });
    const table = await client.generateProtobufMessages(await client.readSources());
    const rateOf = async (work: () => Promise<unknown>): Promise<number> => {
      const start = performance.now();
      return work().then(() => bytes / 1000 / (performance.now() - start));
    };
    for (let round = 0; round < 3; round++) {
      const sizes = ['--num-records', messages, '--record-size', Math.round(bytes / messages), '--throughput', -1].map(
        String,
      );
      const settings = [
        '--command-property',
        'acks=all',
        `batch.size=${512 << 10}`,
        '--bootstrap-server',
        broker.servers,
      ];
      const printed = await runJava('org.apache.kafka.tools.ProducerPerformance', [
        '--topic',
        'features',
        ...sizes,
        ...settings,
      ]);
      const recordRate = Number([...printed.matchAll(/([\d.]+) records\/sec/g)].at(-1)?.[1]);
      best.theirs = Math.max(best.theirs, (recordRate * bytes) / messages / 1e6);
      best.push = Math.max(best.push, await rateOf(() => client.push(target)));
      best.send = Math.max(best.send, await rateOf(() => client.writeToKafka(table, target)));
    }
    const detail = (ours: number): string => `${ours.toFixed(0)} / ${best.theirs.toFixed(0)} MB/s`;
    ratio('the whole push, from its Parquet sources', best.push / best.theirs, detail(best.push), { atLeast: 0.7 });
    ratio('writeToKafka, of finished messages', best.send / best.theirs, detail(best.send), { atLeast: 0.7 });
  } finally {
    await broker.stop();
    rmSync(join(folder, 'job'), { recursive: true });
  }
}
