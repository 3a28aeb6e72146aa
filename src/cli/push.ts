import type { Command } from 'commander';

import type { FeatureStoreOptions } from '../push/metadata.js';
import type { PushOptions, PushSummary } from '../push/options.js';
import { aligned, byteSize, counted, grouped, percent } from '../words.js';
import {
  addCommonFlags,
  addLimitFlags,
  addSparkFlags,
  addSpillFlags,
  addTextFlags,
  list,
  pairs,
  repeated,
  size,
  wholeNumber,
} from './flags.js';
import type { CommonFlags } from './flags.js';
import { addTopicFlags, kafkaOptionsOf } from './kafka.js';
import type { TopicFlags } from './kafka.js';
import { addQuarantineFlags } from './output.js';
import { escapeControls, Terminal } from './terminal.js';

type Flags = CommonFlags &
  TopicFlags &
  FeatureStoreOptions &
  PushOptions & { featureGroups?: string[]; table?: Record<string, string> };

export function addPush(program: Command): void {
  const command = program
    .command('push')
    .description('pushes offline features to the online store, through Kafka')
    .optionsGroup('Metadata:')
    .option('--metadata-url <url>', 'of the metadata service')
    .option('--job-id <id>', 'whose features to push')
    .option('--job-token <token>', '(default: the variable JOB_TOKEN, which other users cannot see)')
    .option('--metadata <file>', "the service's answer, in place of the three above")
    .option('--feature-groups <a,b>', 'pushes these only', list)
    .option('--entity <label>', 'pushes this one only')
    .optionsGroup('Sources:')
    .option('--warehouse <folder>', 'has each table db.name at db.db/name')
    .option('--table <db.name=path>', 'where one table is; repeatable', pairs)
    .option('--partition <value>', 'to read (default: the latest)')
    .option('--partition-column <name>', 'of paths (default: ts)')
    .option('--table-partition-column <name>', 'of tables (default: process_date)')
    .option('--from <day|kafka://HOSTS/TOPIC>', "a backfill's first day; or a topic of rows, in place of the sources")
    .option('--to <day>', "a backfill's last day")
    .option('--order-by <column>', "picks the latest of a key's different rows")
    .optionsGroup('Messages:')
    .option('--intra-batch-size <count>', 'of entities in a message (default: 20)', wholeNumber(1))
    .option('--kafka-bootstrap-servers <hosts>', 'host:port, with commas between them')
    .option('--kafka-topic <name>', 'in which a backfill replaces {date}')
    .option('--kafka-num-batches <count>', 'of parallel writers (default: 1)', wholeNumber(1))
    .option('--rate-limit <count>', 'of entities a second', wholeNumber(1))
    .option('--checkpoint <file>', 'lets the same command resume a push that was interrupted')
    .option('-o, --output <file>', 'gets the messages, with or without Kafka')
    .option('--dry-run', 'checks everything, and prints the share of defaults of each feature')
    .option('--changed-since <snapshot>', "sends only the entities that differ from an earlier push's messages")
    .option('--save-snapshot <file>', 'gets the messages of all entities, for the next --changed-since');
  addTopicFlags(command)
    .option('--proto <file>', 'has the type of the rows, if they are not JSON')
    .option('--message <name>', 'of that type')
    .option('-I, --include <folder>', 'where imports are; repeatable', repeated);
  addQuarantineFlags(command);
  addSpillFlags(command);
  addSparkFlags(command);
  addTextFlags(command);
  addLimitFlags(command);
  command.option('--max-response-size <size>', 'of the metadata (default: 64MiB)', size);
  addCommonFlags(command, [
    'push --metadata metadata.json --dry-run',
    'push --metadata-url http://horizon/source-mapping --job-id users --kafka-bootstrap-servers kafka:9092 --kafka-topic features',
  ]);
  command.action((flags: Flags) => Terminal.run(flags, (terminal) => push(flags, terminal)));
}

async function push({ jobToken, ...flags }: Flags, terminal: Terminal): Promise<void> {
  const { OnlineFeatureStoreClient } = await import('../push/client.js');
  const client = new OnlineFeatureStoreClient({
    ...flags,
    ...terminal.jobOptions,
    jobToken,
    fgsToConsider: flags.featureGroups,
  });
  const source = flags.from?.includes('://') ? { input: flags.from, from: undefined } : {};
  const summary = await client.push({
    ...flags,
    ...source,
    tables: flags.table,
    kafkaOptions: kafkaOptionsOf(flags),
    ...terminal.jobOptions,
  });
  if (flags.dryRun) {
    const rows = summary.features.map(({ entity, group, feature, values, defaults }) => [
      entity,
      group,
      feature,
      percent(defaults / Math.max(1, values)),
    ]);
    await terminal.print(
      `${aligned([['entity', 'group', 'feature', 'defaults'], ...rows])
        .map(escapeControls)
        .join('\n')}\n`,
    );
  }
  for (const line of describe(summary, flags)) terminal.summarize(line);
}

function describe(
  { partitions, rowsIn, entities, unchanged, withheld, quarantined, messages, bytes, delivered }: PushSummary,
  flags: Flags,
): string[] {
  const counts = { unchanged, 'withheld for a bad row': withheld };
  const left = Object.entries(counts).flatMap(([what, count]) => (count > 0 ? `; ${grouped(count)} ${what}` : []));
  return [
    ...Object.entries(partitions).map(([source, partition]) => `Read ${source} at ${partition}.`),
    `${counted(rowsIn, 'row')} made ${counted(entities, 'entity')} in ${counted(messages, 'message')}, ${byteSize(bytes)}${left.join('')}.`,
    flags.dryRun &&
      `${quarantined > 0 ? `${counted(quarantined, 'row')} would go to quarantine. ` : ''}Nothing was written or sent.`,
    !flags.dryRun && flags.output !== undefined && `Wrote ${flags.output}.`,
    delivered &&
      `Kafka acknowledged ${counted(delivered.records, 'record')}${delivered.entities < entities ? ', after those of an earlier run' : ''}.`,
  ].filter((line) => typeof line === 'string');
}
