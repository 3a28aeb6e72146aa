import type { Command } from 'commander';

import type { CompareOptions } from '../consistency/compare.js';
import { listed } from '../words.js';
import { addCommonFlags, list, pairs, repeated } from './flags.js';
import { addMeasureFlags, namedNumbers } from './measure-flags.js';
import type { MeasureFlags } from './measure-flags.js';
import { pointToReport, reportMeasurement } from './measure-summary.js';
import { Terminal } from './terminal.js';

type Flags = MeasureFlags & CompareOptions & { logged: string[]; backfilled: string[] };

export function addCompare(program: Command): void {
  const command = program
    .command('compare')
    .description('measures how far the features that were served are from the offline ones')
    .optionsGroup('Input:')
    .requiredOption('--logged <path>', 'what was served, such as decoded logs', repeated)
    .requiredOption('--backfilled <path>', 'what the offline data says', repeated)
    .requiredOption('--keys <a,b>', 'the columns on which rows pair', list)
    .option('--time <column>', 'divides rows into buckets; they also pair on it, if both sides have it')
    .option('--map <logged=backfilled>', "a column's two names; repeatable", pairs)
    .optionsGroup('Output:')
    .option('-o, --out <folder>', 'gets the metrics and summary.json (default: only prints the summary)')
    .option('--fail-above <[feature.]metric=limit>', 'exits with status 2 above it; repeatable', namedNumbers);
  addMeasureFlags(command);
  addCommonFlags(command, [
    'compare --logged served.parquet --backfilled lake/features --keys user_id --time ts -o out/ranker',
    'compare --logged a.csv --backfilled b.csv --keys id --map id=item_id --tolerance 1e-6 --fail-above mismatch=0.01',
  ]);
  command.action((flags: Flags) => Terminal.run(flags, (terminal) => compare(flags, terminal)));
}

async function compare(flags: Flags, terminal: Terminal): Promise<void> {
  const { compareTables } = await import('../consistency/compare.js');
  const options = { ...flags, types: flags.type, ...terminal.jobOptions };
  const summary = await compareTables(flags.logged, flags.backfilled, options);
  reportMeasurement(summary, terminal);
  if (summary.folder !== undefined) pointToReport(summary.folder, terminal);
  const breaches = summary.breaches.map(
    ({ feature, metric, value, limit }) => `${feature} has ${metric} ${Number(value.toPrecision(4))} (limit: ${limit})`,
  );
  if (breaches.length > 0) terminal.failGate(`The check failed: ${listed(breaches)}.`);
}
