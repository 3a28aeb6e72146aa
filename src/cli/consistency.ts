import type { Command } from 'commander';

import type { ConsistencyOptions } from '../consistency/check.js';
import { counted } from '../words.js';
import { addCommonFlags, repeated } from './flags.js';
import { addMeasureFlags } from './measure-flags.js';
import type { MeasureFlags } from './measure-flags.js';
import { pointToReport, reportLags, reportMeasurement } from './measure-summary.js';
import { Terminal } from './terminal.js';

type Flags = MeasureFlags & ConsistencyOptions & { join: string; logs: string[] };

export function addConsistency(program: Command): void {
  const command = program
    .command('consistency')
    .description('computes what each logged request should have been served, and measures the difference')
    .optionsGroup('Input:')
    .requiredOption('--join <file>', 'defines the features, in YAML or JSON')
    .requiredOption('--logs <path>', 'query logs, or decoded inference logs', repeated)
    .option('--schemas <path>', "the Avro schemas of logs that featureloop's logger did not write")
    .option('--group <name>', 'checks the logs of this group alone')
    .option('--time <column>', "the logs' times (default: ts_millis, timestamp_ns, ts or created_at)")
    .option('--run-ds <day>', 'the last day to check (default: the latest)')
    .optionsGroup('Output:')
    .requiredOption('-o, --out <folder>', 'gets three tables; days that are complete there are not done again')
    .option('--estimate-lag', 'finds for each group the lag that leaves the fewest mismatches');
  addMeasureFlags(command);
  addCommonFlags(command, ['consistency --join checkout.yaml --logs query_logs --out out/checks --estimate-lag']);
  command.action((flags: Flags) => Terminal.run(flags, (terminal) => consistency(flags, terminal)));
}

async function consistency(flags: Flags, terminal: Terminal): Promise<void> {
  const { checkConsistency } = await import('../consistency/check.js');
  const summary = await checkConsistency(flags.join, flags.logs, {
    ...flags,
    types: flags.type,
    ...terminal.jobOptions,
  });
  reportMeasurement(summary, terminal);
  reportLags(summary.lags ?? {}, terminal);
  const checked = summary.daysRun.length > 0 ? `Checked ${counted(summary.daysRun.length, 'day')}` : 'No day was new';
  terminal.summarize(`${checked}; ${summary.folder} has the metrics of ${counted(summary.days.length, 'day')}.`);
  pointToReport(summary.folder, terminal);
}
