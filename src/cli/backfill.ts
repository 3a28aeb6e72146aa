import type { Command } from 'commander';

import type { BackfillOptions } from '../consistency/backfill.js';
import { counted } from '../words.js';
import { addCommonFlags, addLimitFlags, addSpillFlags, addTextFlags } from './flags.js';
import type { CommonFlags } from './flags.js';
import { addOutputFlags, addQuarantineFlags, outputOptions } from './output.js';
import type { OutputFlags } from './output.js';
import { Terminal } from './terminal.js';

type Flags = CommonFlags & OutputFlags & BackfillOptions & { join: string };

export function addBackfill(program: Command): void {
  const command = program
    .command('backfill')
    .description("gives each request a join's features as of its own time")
    .argument('<requests...>', 'a table with the keys and a time: files, folders, globs or -')
    .optionsGroup('Input:')
    .requiredOption('--join <file>', 'defines the features, in YAML or JSON')
    .option('--group <name>', 'computes this group alone')
    .option('--time <column>', "the requests' times (default: ts_millis, timestamp_ns, ts or created_at)");
  addQuarantineFlags(addOutputFlags(command));
  addSpillFlags(command);
  addTextFlags(command, 'of days, and of times with no offset');
  addLimitFlags(command);
  addCommonFlags(command, ['backfill labels.parquet --join checkout.yaml -o training.parquet']);
  command.action((requests: string[], flags: Flags) =>
    Terminal.run(flags, (terminal) => backfill(requests, flags, terminal)),
  );
}

async function backfill(requests: string[], flags: Flags, terminal: Terminal): Promise<void> {
  const [{ runBackfill }, { runOutputJob }] = await Promise.all([
    import('../consistency/backfill.js'),
    import('../job.js'),
  ]);
  const options = { ...flags, ...outputOptions(flags), ...terminal.jobOptions };
  const summary = await runBackfill(flags.join, requests, options, (request) =>
    runOutputJob(request, (piece) => terminal.print(piece)),
  );
  terminal.summarize(`Backfilled ${counted(summary.rows, 'request')}${options.output ? ` to ${options.output}` : ''}.`);
}
