// The flags of a command that writes a table, and the job options that follow from them.

import type { Command } from 'commander';

import { invalidOption } from '../errors.js';
import { choice } from './flags.js';

const FORMATS = ['parquet', 'arrow', 'csv', 'tsv', 'jsonl', 'text'];
const ROWS_ON_SCREEN = 40;

export interface OutputFlags {
  output?: string;
  outputFormat?: string;
  json?: boolean;
}

export function addOutputFlags(command: Command, moreFormats: string[] = []): Command {
  return command
    .optionsGroup('Output:')
    .option(
      '-o, --output <path>',
      '.parquet, .arrow, .csv or .jsonl; or with no extension, a folder (default: prints a table)',
    )
    .option('--json', 'prints JSON Lines, or fills the folder with them')
    .addOption(choice('--output-format <format>', 'replaces what the extension says', [...FORMATS, ...moreFormats]))
    .option('--csv-raw', 'leaves text that a spreadsheet would run as a formula unchanged');
}

export function addQuarantineFlags(command: Command): Command {
  return command
    .optionsGroup('Bad records:')
    .addOption(
      choice('--on-error <action>', 'stops at the first (default), or sets them aside', ['fail', 'quarantine']),
    )
    .option('--quarantine <file>', 'where they go (default: beside the output)');
}

/** With `isBinary`, the result is bytes whatever the format. */
export function outputOptions(
  { output: path, outputFormat, json }: OutputFlags,
  isBinary = false,
): { output?: string; defaultFormat: string; viewport: object } {
  const output = path === '-' ? undefined : path;
  const isOnScreen = !output && process.stdout.isTTY;
  if (isOnScreen && (isBinary || outputFormat === 'parquet' || outputFormat === 'arrow')) {
    throw invalidOption('binary output is not for a terminal', 'Name a file with --output.');
  }
  const viewport = isOnScreen ? { width: process.stdout.columns || 80, rows: ROWS_ON_SCREEN } : {};
  return { output, defaultFormat: json ? 'jsonl' : output ? 'csv' : 'text', viewport };
}
