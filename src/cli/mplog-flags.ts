// The flags that `decode`, `inspect` and `schema pull` share.

import { Option } from 'commander';
import type { Command } from 'commander';

import { invalidOption } from '../errors.js';
import { choice, repeated, size, wholeNumber } from './flags.js';

export const INPUT_HELP = 'a log, a .log file, a log table, a folder, a glob, or - for standard input';

export function addLogFlags(command: Command): void {
  command
    .optionsGroup('Logs:')
    .option('-m, --model-proxy-id <id>', "the model (default: each log's own)")
    .option('-v, --version <n>', "the schema version (default: each log's own)", wholeNumber(0, 15))
    .addOption(choice('-f, --format <format>', 'of the payloads', ['auto', 'proto', 'arrow', 'parquet']))
    .addOption(new Option('--hex', 'the input is a log written as hex').conflicts('base64'))
    .option('--base64', 'the input is a log written as base64')
    .option('--no-decompress', 'refuses compressed input')
    .option('--from <time>', 'skips folders dated before 2025-08-15 or 2025-08-15T09')
    .option('--to <time>', 'skips folders dated after it')
    .optionsGroup('Log tables:')
    .option('--features-column <name>', '(default: features)')
    .option('--metadata-column <name>', '(default: metadata)')
    .option('--model-column <name>', '(default: mp_config_id)')
    .option('--entities-column <name>', '(default: entities)');
}

export function addRegistryFlags(command: Command): void {
  command
    .optionsGroup('Schema registry:')
    .option('--inference-host <url>', '(default: $INFERENCE_HOST, else http://localhost:8082)')
    .option('--inference-path <path>', "(default: $INFERENCE_PATH, else the registry's usual one)")
    // Parsed later, since commander's own complaint about a value would print it.
    .option('--header <name: value>', 'sent with each request; repeatable', repeated)
    .option('--request-timeout <ms>', 'for each of three attempts (default: 30000)', wholeNumber(1, 2 ** 31 - 1))
    .option('--retry-delay <ms>', 'before the second attempt, then doubled (default: 500)', wholeNumber(0, 2 ** 30 - 1))
    .option('--max-response-size <size>', 'of an answer (default: 64MiB)', size);
}

export function parseHeaders(lines: string[] = []): Record<string, string> {
  const entries = lines.map((line) => {
    const match = /^([\w-]+) *[:=] *(.*)$/s.exec(line);
    if (!match) throw invalidOption('a --header is not written as "name: value"');
    return match.slice(1);
  });
  return Object.fromEntries(entries);
}
