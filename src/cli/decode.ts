import { Option } from 'commander';
import type { Command } from 'commander';

import { invalidOption } from '../errors.js';
import type { DecodeSummary } from '../mplog/jobs.js';
import type { DecodeMplogTableOptions } from '../mplog/options.js';
import { addCommonFlags, addLimitFlags, addSparkFlags, addTextFlags, choice, list, pairs } from './flags.js';
import type { CommonFlags } from './flags.js';
import { printInspection } from './inspect.js';
import { addRollingFlags, decodeTopic, topicIn } from './kafka.js';
import type { TopicFlags } from './kafka.js';
import { addLogFlags, addRegistryFlags, INPUT_HELP, parseHeaders } from './mplog-flags.js';
import { addOutputFlags, addQuarantineFlags, outputOptions } from './output.js';
import type { OutputFlags } from './output.js';
import { Terminal } from './terminal.js';
import { counted } from '../words.js';

const MODELS_IN_SUMMARY = 3;

interface Flags extends CommonFlags, OutputFlags, TopicFlags, DecodeMplogTableOptions {
  type?: Record<string, string>;
  header?: string[];
}

export function addDecode(program: Command): void {
  const command = program
    .command('decode')
    .description('decodes inference logs into a table with a row for each entity')
    .argument('<input...>', `${INPUT_HELP}; or kafka://HOSTS/TOPIC`);
  addOutputFlags(command, ['analyze'])
    .option('--split-by-model', 'writes a folder with a file for each model and version')
    .optionsGroup('Features:')
    .option('--schema <file|folder>', 'one schema, or a folder of {model}/{version}.json (default: asks the registry)')
    .option('--features <a,b>', 'decodes these only', list)
    .option('--type <feature=type>', "replaces a feature's type, as in score=BF16; repeatable", pairs)
    .option('--keep <a,b>', 'further columns of a log table, or fields of the envelope', list)
    .option('--has-defaults', 'adds a column that says whether the server put in a default')
    .option('--keep-float16', 'keeps FP16 as Float16')
    .option('--raw-fp8', 'gives FP8 as its raw byte')
    .addOption(choice('--vector-encoding <reading>', 'of vector cells', ['auto', 'packed', 'json']))
    .addOption(choice('--bytes-prefix <reading>', 'of the size inside BYTES cells', ['auto', 'strip', 'keep']));
  addQuarantineFlags(command).addOption(new Option('--strict', 'the same as --on-error fail').conflicts('onError'));
  addLogFlags(command);
  addRegistryFlags(command);
  addRollingFlags(command);
  addSparkFlags(command);
  addTextFlags(command);
  addLimitFlags(command);
  addCommonFlags(command, [
    'decode request.bin --schema schemas',
    'decode logs/ranker --from 2025-08-15 --to 2025-08-15T09 -o served.parquet',
    'decode kafka://kafka:9092/inference-logs --group decoders -o lake/served',
    'decode lake/ --features ctr,price --on-error quarantine -o served.parquet',
  ]);
  command.action((inputs: string[], flags: Flags) =>
    Terminal.run(flags, (terminal) => decode(inputs, flags, terminal)),
  );
}

async function decode(inputs: string[], flags: Flags, terminal: Terminal): Promise<void> {
  if (flags.outputFormat === 'analyze') {
    if (flags.output) throw invalidOption('--output-format analyze prints its report, and takes no --output');
    delete flags.outputFormat;
    return printInspection(inputs, flags, terminal);
  }
  const { decodeRequester, decodeTo } = await import('../mplog/jobs.js');
  const { type, header, ...rest } = flags;
  const options = {
    ...rest,
    ...outputOptions(flags),
    ...terminal.jobOptions,
    types: type,
    headers: parseHeaders(header),
  };
  const url = topicIn(inputs, flags);
  if (url) {
    const keep = ['kafka_partition', 'kafka_offset', ...(flags.keep ?? [])];
    const [request, { runOutputJob }] = [
      await decodeRequester({ ...options, featuresColumn: 'value', keep }),
      await import('../job.js'),
    ];
    return decodeTopic(url, flags, terminal, (records, output) => {
      const job = request(records);
      return runOutputJob({ ...job, options: { ...job.options, ...output } }, (piece) => terminal.print(piece));
    });
  }
  const summary = await decodeTo(inputs, options, (piece) => terminal.print(piece));
  terminal.summarize(describe(summary, options.output));
}

function describe({ logs, compressedLogs, models, rows, columns }: DecodeSummary, output: string | undefined): string {
  const kinds = models.slice(0, MODELS_IN_SUMMARY).map(({ modelProxyId, version, formats }) => {
    return `${modelProxyId || 'no model'}, version ${version}, format ${formats.join('/')}`;
  });
  if (models.length > kinds.length) kinds.push(counted(models.length - kinds.length, 'more schema'));
  kinds.push(
    compressedLogs === 0 ? 'no compression' : `zstd compression${compressedLogs < logs ? ` in ${compressedLogs}` : ''}`,
  );
  const table = `${counted(rows, 'row')} and ${counted(columns, 'column')}${output ? ` in ${output}` : ''}`;
  return `Decoded ${counted(logs, 'log')} (${kinds.join('; ')}) to ${table}.`;
}
