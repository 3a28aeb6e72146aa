// The flags of commands that talk to Kafka, and decoding a topic into rolling files.

import { extname } from 'node:path';

import type { Command } from 'commander';

import { invalidOption } from '../errors.js';
import type { OutputSummary } from '../job.js';
import type { ReadKafkaOptions } from '../kafka/consumer.js';
import type { JobInput } from '../native.js';
import { counted } from '../words.js';
import { repeated, secretPairs, size, wholeNumber } from './flags.js';
import { outputOptions } from './output.js';
import type { OutputFlags } from './output.js';
import type { Terminal } from './terminal.js';

export interface TopicFlags extends Omit<ReadKafkaOptions, 'kafkaOptions'> {
  kafkaOption?: string[];
  rollSize?: number;
  rollSeconds?: number;
}

export function addTopicFlags(command: Command): Command {
  return command
    .optionsGroup('Reading kafka://HOSTS/TOPIC:')
    .option('--group <name>', 'shares the partitions with others, and keeps the offsets')
    .option('--from-beginning', 'where no offset is kept (default: from the end)')
    .option('--until-end', 'stops at what is now the end; implies --from-beginning')
    .option('--kafka-option <name=value>', 'such as kafka.security.protocol=SASL_SSL; repeatable', repeated);
}

export function addRollingFlags(command: Command): void {
  addTopicFlags(command)
    .option('--roll-size <size>', 'of the records that fill a file (default: 128MiB)', size)
    .option('--roll-seconds <count>', 'after which a file is written anyway (default: 60)', wholeNumber(1));
}

export function kafkaOptionsOf({ kafkaOption }: TopicFlags): Record<string, string> {
  return secretPairs('--kafka-option', kafkaOption);
}

/** The URL, if the input is a topic. */
export function topicIn(inputs: string[], flags: TopicFlags): string | undefined {
  const url = inputs.find((input) => input.startsWith('kafka://'));
  if (url && inputs.length > 1) throw invalidOption('a topic must be the only input');
  if (url && 'sparkMaster' in flags)
    throw invalidOption(
      'on Spark, a topic is a streaming DataFrame',
      'Use the Python package, or leave out --spark-master.',
    );
  const idle = (['group', 'fromBeginning', 'untilEnd', 'kafkaOption', 'rollSize', 'rollSeconds'] as const).some(
    (name) => flags[name],
  );
  if (!url && idle) throw invalidOption("Kafka's flags need an input such as kafka://HOST:PORT/TOPIC");
  return url;
}

/** `decode` runs one job, whose output is whole and on the disk before its records' offsets are committed. */
export async function decodeTopic(
  url: string,
  flags: TopicFlags & OutputFlags & { quarantine?: string },
  terminal: Terminal,
  decode: (inputs: JobInput[], output: object) => Promise<OutputSummary>,
): Promise<void> {
  const [{ consume, parseKafkaUrl }, { settingsOf }, { childOf, makeDurable }, { randomUUID }] = await Promise.all([
    import('../kafka/consumer.js'),
    import('../kafka/options.js'),
    import('../storage.js'),
    import('node:crypto'),
  ]);
  const [{ servers, topic }, printed] = [parseKafkaUrl(url), outputOptions(flags)];
  const [folder, format] = [printed.output, flags.outputFormat ?? (flags.json ? 'jsonl' : 'parquet')];
  if (folder !== undefined && /^\.(parquet|arrow|csv|jsonl)$/.test(extname(folder)) && !folder.endsWith('/'))
    throw invalidOption(
      'a topic is decoded into a folder of files',
      `Try --output ${folder.slice(0, -extname(folder).length)}.`,
    );
  if (flags.quarantine !== undefined)
    throw invalidOption(
      "a topic's bad records go to _quarantine in the output's folder, so --quarantine does not apply",
    );
  const round = {
    bytes: flags.rollSize ?? 128 << 20,
    wait: 1000 * (flags.rollSeconds ?? (folder === undefined ? 0 : 60)),
  };
  const settings = await settingsOf(servers, kafkaOptionsOf(flags), ['consumer']);
  for await (const inputs of consume(topic, settings, { ...flags, ...terminal.jobOptions }, round)) {
    const name = `part-${Date.now()}-${randomUUID().slice(0, 8)}`;
    const file = folder && {
      output: childOf(folder, `${name}.${format}`),
      outputFormat: format,
      quarantine: childOf(folder, '_quarantine', `${name}.jsonl`),
    };
    const { rows, quarantine } = await decode(inputs, file || printed);
    for (const path of [file && file.output, quarantine]) if (path) await makeDurable(path);
    if (file) terminal.summarize(`Wrote ${counted(rows, 'row')} to ${file.output}.`);
  }
}
