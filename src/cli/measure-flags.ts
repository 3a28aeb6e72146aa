// The flags that `compare` and `consistency` share.

import { InvalidArgumentError } from 'commander';
import type { Command } from 'commander';

import type { MeasureOptions } from '../consistency/options.js';
import { addLimitFlags, addSparkFlags, addSpillFlags, addTextFlags, choice, pairs, wholeNumber } from './flags.js';
import type { CommonFlags } from './flags.js';

export type MeasureFlags = CommonFlags & Omit<MeasureOptions, 'types'> & { type?: Record<string, string> };

export function addMeasureFlags(command: Command): void {
  command
    .optionsGroup('Measuring:')
    .option('--bucket-minutes <count>', 'in a time bucket (default: 60)', wholeNumber(1, 1440))
    .option('--tolerance <[feature=]number>', 'numbers this near are equal; repeatable', perFeature)
    .option('--relative-tolerance <[feature=]share>', 'the same, as a share of the larger', perFeature)
    .option('--type <feature=type>', 'in which it was served, such as FP16, if its file does not say', pairs)
    .addOption(
      choice('--on-error <action>', 'stops at a bad record (default), or sets it aside', ['fail', 'quarantine']),
    );
  addSpillFlags(command);
  addSparkFlags(command);
  addTextFlags(command, 'of days, and of times with no offset');
  addLimitFlags(command);
}

/** Adds up repeats of `name=number`, where the number may be a percentage. */
export function namedNumbers(text: string, earlier: Record<string, number> = {}): Record<string, number> {
  const [[name, digits]] = Object.entries(pairs(text)) as [[string, string]];
  const value = digits.endsWith('%') ? Number(`${digits.slice(0, -1)}e-2`) : Number(digits || Number.NaN);
  if (!(value >= 0 && value < Infinity)) throw new InvalidArgumentError('Give a number of 0 or more, such as 0.01.');
  return { ...earlier, [name]: value };
}

function perFeature(text: string, earlier?: Record<string, number>): Record<string, number> {
  return namedNumbers(text.includes('=') ? text : `*=${text}`, earlier);
}
