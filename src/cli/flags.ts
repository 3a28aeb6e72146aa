// The flags that commands share, and the parsers of their values.

import { InvalidArgumentError, Option } from 'commander';
import type { Command } from 'commander';

import { invalidOption } from '../errors.js';

export function choice(flags: string, description: string, choices: string[]): Option {
  return new Option(flags, description).choices(choices);
}

/** Adds up `a,b` and repeats of the flag. */
export function list(text: string, earlier: string[] = []): string[] {
  const items = text.split(',').map((item) => item.trim());
  if (items.includes('')) throw new InvalidArgumentError('Give names with commas between them.');
  return [...earlier, ...items];
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** Adds up repeats of `name=value`. */
export function pairs(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.lastIndexOf('=');
  if (at < 1) throw new InvalidArgumentError('Write it as name=value.');
  return { ...earlier, [text.slice(0, at).trim()]: text.slice(at + 1).trim() };
}

/** Repeats of `name=value`. It is not a parser for commander, whose errors would show the values. */
export function secretPairs(flag: string, texts: string[] = []): Record<string, string> {
  if (texts.some((text) => text.indexOf('=') < 1)) throw invalidOption(`write each ${flag} as name=value`);
  return Object.fromEntries(texts.map((text) => [text.slice(0, text.indexOf('=')), text.slice(text.indexOf('=') + 1)]));
}

export function wholeNumber(least: number, greatest = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = greatest === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${greatest}`;
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (!(value >= least && value <= greatest)) throw new InvalidArgumentError(`Give a whole number ${range}.`);
    return value;
  };
}

export function size(text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(ib|b)?|b)?$/i.exec(text);
  if (!match) throw new InvalidArgumentError('Give a size such as 512MiB or 1GB.');
  const [, count, prefix = '', suffix = ''] = match;
  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.floor(Number(count) * (suffix.toLowerCase() === 'b' ? 1000 : 1024) ** power);
}

export function addTextFlags(command: Command, zoneMeaning = 'of times with no offset'): void {
  command
    .optionsGroup('CSV and JSON input:')
    .option('--encoding <name>', 'for text that is not UTF-8, UTF-16 or Windows-1252')
    .option('--delimiter <character>', 'between cells (default: detected)')
    .addOption(choice('--decimal <mark>', 'settles numbers such as 1,234', ['point', 'comma']))
    .addOption(choice('--date-order <order>', 'settles dates such as 03/04/2025', ['dmy', 'mdy']))
    .option('--timezone <zone>', `${zoneMeaning} (default: UTC)`);
}

export function addSpillFlags(command: Command): void {
  command
    .optionsGroup('Memory:')
    .option('--memory-limit <size>', "beyond which rows go to disk (default: half the machine's)", size)
    .option('--spill-dir <folder>', 'where they go (default: the temporary folder)')
    .option('--shuffle-partitions <count>', 'divides the work into at least about this many parts', wholeNumber(1));
}

export function addSparkFlags(command: Command): void {
  command
    .optionsGroup('Spark:')
    .option('--spark-master <url>', 'runs the job there with spark-submit, such as yarn or spark://host:7077')
    .option('--spark-conf <name=value>', 'such as spark.executor.memory=8g; repeatable', repeated);
}

export function addLimitFlags(command: Command): void {
  command
    .optionsGroup('Limits:')
    .option('--max-record-size <size>', 'of one log, frame or record (default: 256MiB)', size)
    .option('--max-depth <levels>', 'of nested values (default: 100)', wholeNumber(1, 500))
    .option('--max-features <count>', 'in a schema or a table (default: 100000)', wholeNumber(1));
}

export interface CommonFlags {
  quiet?: boolean;
  debug?: boolean;
  threads?: number;
  storageOption?: string[];
  sparkMaster?: string;
  sparkConf?: string[];
}

export function addCommonFlags(command: Command, examples: string[]): void {
  command
    .optionsGroup('General:')
    .option(
      '--storage-option <name=value>',
      'for s3://, gs:// and abfss://, such as region=eu-west-1; repeatable',
      repeated,
    )
    .option('--threads <count>', 'to work on (default: one for each core)', wholeNumber(1))
    .option('-q, --quiet', 'prints no progress and no summary')
    .option('--debug', "prints an error's stack trace and causes")
    .helpOption('-h, --help', 'prints this help')
    .addHelpText('after', `\nExamples:\n${examples.map((example) => `  featureloop ${example}`).join('\n')}`);
}
