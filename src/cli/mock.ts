import type { Command } from 'commander';

import type { MockOptions } from '../history/mock.js';
import { addCommonFlags, choice, wholeNumber } from './flags.js';
import type { CommonFlags } from './flags.js';
import { Terminal } from './terminal.js';
import { counted } from '../words.js';

export const MOCK_SHOP = { days: 30, customers: 50, items: 200, seed: 7, batchSize: 1000, format: 'json' } as const;

export function addMock(program: Command): void {
  const command = program
    .command('mock')
    .description('makes up data to try a job on')
    .addHelpText('after', '\nExample:\n  featureloop mock history')
    .command('history')
    .description("writes a made-up shop's impressions, clicks, add-to-carts and orders")
    .option('--base <folder>', 'where the four folders go', 'data')
    .option('--days <count>', 'up to 15 August 2025', wholeNumber(1, 20_000), MOCK_SHOP.days)
    .option('--customers <count>', 'in the shop', wholeNumber(1, 2 ** 31 - 1), MOCK_SHOP.customers)
    .option('--items <count>', 'in the catalogue', wholeNumber(1, 2 ** 31 - 1), MOCK_SHOP.items)
    .option('--seed <number>', 'the same seed gives the same data', wholeNumber(0), MOCK_SHOP.seed)
    .option('--batch-size <rows>', 'in a file', wholeNumber(1), MOCK_SHOP.batchSize)
    .addOption(choice('--format <format>', 'of the files', ['json', 'parquet']).default(MOCK_SHOP.format));
  addCommonFlags(command, ['mock history', 'mock history --customers 20000 --format parquet --batch-size 500000']);
  command.action((flags: MockOptions & CommonFlags) =>
    Terminal.run(flags, async (terminal) => {
      const { mockHistory } = await import('../history/mock.js');
      for (const { name, rows, files } of await mockHistory({ ...flags, ...terminal.jobOptions })) {
        terminal.summarize(`Wrote ${counted(rows, 'row')} in ${counted(files, 'file')} to ${flags.base}/${name}.`);
      }
    }),
  );
}
