import type { Command } from 'commander';

import type { ReadOptions } from '../options.js';
import { addCommonFlags, addLimitFlags, addTextFlags, wholeNumber } from './flags.js';
import type { CommonFlags } from './flags.js';
import { escapeControls, Terminal } from './terminal.js';
import { aligned, byteSize, counted } from '../words.js';

/** Any width makes the sample cut its long cells, and this one hides no column. */
const PIPE_WIDTH = 1_000_000;

interface Flags extends CommonFlags, ReadOptions {
  rows: number;
}

interface PartitionSize {
  name: string;
  files: number;
  bytes: number;
  rows: number;
}

export function addShow(program: Command): void {
  const command = program
    .command('show')
    .description('prints the columns, the counts of rows and the first rows of any table')
    .argument('<path>', 'a file, a folder, a glob, a Delta table, or a folder of runs, for its latest')
    .option('--rows <count>', 'to print', wholeNumber(0), 5);
  addTextFlags(command);
  addLimitFlags(command);
  addCommonFlags(command, ['show out/training_inputs', 'show served.parquet --rows 20']);
  command.action((path: string, flags: Flags) => Terminal.run(flags, (terminal) => show(path, flags, terminal)));
}

export async function show(path: string, flags: Flags, terminal: Terminal): Promise<void> {
  const [{ withInputs }, { runJob }, { tableOf }, { latestRun }] = await Promise.all([
    import('../input.js'),
    import('../job.js'),
    import('../table/table.js'),
    import('../history/runs.js'),
  ]);
  const [options, messages] = [{ ...flags, ...terminal.jobOptions }, [] as Uint8Array[]];
  const source = await latestRun(path, options);
  const partitions = await withInputs(source, options.signal, (inputs) =>
    runJob<PartitionSize[]>({ name: 'show', inputs, options: { ...options, outputFormat: 'arrowStream' } }, (message) =>
      messages.push(message),
    ),
  );
  const sample = tableOf(messages);
  const sum = (figure: 'files' | 'bytes' | 'rows'): number =>
    partitions.reduce((total, part) => total + part[figure], 0);
  const sizes = partitions
    .filter(({ name }) => name)
    .map(({ name, rows, bytes }) => [name, counted(rows, 'row'), byteSize(bytes)]);
  const lines = [
    `${source}: ${counted(sum('rows'), 'row')} in ${counted(sum('files'), 'file')}, ${byteSize(sum('bytes'))}`,
    '',
    ...aligned(sample.schema.map(({ name, type }) => [name, type])),
    ...(sizes.length > 0 ? ['', ...aligned(sizes)] : []),
  ];
  await terminal.print(`${lines.map(escapeControls).join('\n')}\n`);
  if (sample.numRows === 0) return;

  await terminal.print('\n');
  const viewport = { width: process.stdout.isTTY ? process.stdout.columns || 80 : PIPE_WIDTH };
  const inputs = [{ name: source, pieces: messages }];
  await runJob({ name: 'convert', inputs, options: { outputFormat: 'text', viewport } }, (text) =>
    terminal.print(text),
  );
}
