import { existsSync } from 'node:fs';
import { join } from 'node:path';

import { InvalidArgumentError, Option } from 'commander';
import type { Command } from 'commander';

import { FeatureloopError, invalidOption } from '../errors.js';
import type { HistoryFolderOptions, HistoryInputs } from '../history/options.js';
import {
  addCommonFlags,
  addLimitFlags,
  addSparkFlags,
  addSpillFlags,
  addTextFlags,
  choice,
  list,
  pairs,
  repeated,
  wholeNumber,
} from './flags.js';
import type { CommonFlags } from './flags.js';
import { reportHistory } from './history-summary.js';
import { MOCK_SHOP } from './mock.js';
import { show } from './show.js';
import { Terminal } from './terminal.js';

const INPUTS = ['impressions', 'clicks', 'atc', 'orders', 'events'] as const;
const MOST = 2 ** 31 - 1;

type Flags = CommonFlags &
  HistoryFolderOptions &
  Partial<Record<`${(typeof INPUTS)[number]}Path`, string[]>> & { demo?: boolean; failOnSameDayLeak?: boolean };

export function addHistory(program: Command): void {
  const command = program
    .command('history')
    .description("attaches to each carousel its customer's latest actions from before that day")
    .optionsGroup('Input (default: data/impressions, data/clicks, data/atc and data/orders):')
    .option('--impressions-path <path>', 'dt, ranking_id, customer_id, impressions', repeated)
    .option('--clicks-path <path>', 'customer_id, item_id, click_time', repeated)
    .option('--atc-path <path>', 'customer_id, config_id, occurred_at', repeated)
    .option('--orders-path <path>', 'customer_id, config_id, order_date', repeated)
    .option('--events-path <path>', 'customer_id, item_id, action_type, occurred_at', repeated)
    .addOption(
      new Option('--demo', 'uses a made-up shop, and shows the result').conflicts(INPUTS.map((name) => `${name}Path`)),
    )
    .option('--map <role=column>', 'your own column, as in customer_id=user or clicks.time=ts; repeatable', pairs)
    .option('--action-types <name=number,...>', 'your own types (default: click=1,atc=2,order=3)', actionTypes)
    .option('--arrival-column <name>', 'when each action was written down; it counts from the day after')
    .optionsGroup('Histories:')
    .option('--train-days <count>', 'of impressions, counted back from the latest (default: 14)', wholeNumber(1, MOST))
    .option('--lookback-days <count>', 'that a history reaches back (default: 365)', wholeNumber(1, MOST))
    .option('--max-actions <count>', 'in a history (default: 1000)', wholeNumber(1, MOST))
    .addOption(choice('--dedup <repeats>', 'drops repeats of an item and type, before the cut', ['consecutive', 'all']))
    .addOption(choice('--tie-break <order>', 'of actions of one moment and type (default: item)', ['item', 'input']))
    .optionsGroup('Output:')
    .option('-o, --out <folder>', 'gets a folder for each run (default: out/training_inputs)')
    .option('--no-run-folder', 'writes to --out itself')
    .option('--explode', 'writes a row for each shown item')
    .addOption(choice('--pad <side>', 'where the zeros go (default: right)', ['left', 'right', 'none']))
    .option('--with-times', "adds action_ages, each action's age in seconds")
    .option('--with-length', 'adds history_length')
    .optionsGroup('Quality:')
    .addOption(choice('--on-error <action>', 'sets bad records aside (default), or stops', ['fail', 'quarantine']))
    .option('--fail-on-same-day-leak', 'exits with status 2 if a history holds an action of its own day')
    .option('--external-upstream-scan', "counts the input's actions that fall on their customer's impression days");
  addSpillFlags(command);
  addSparkFlags(command);
  addTextFlags(command, 'of days, and of times with no offset');
  addLimitFlags(command);
  addCommonFlags(command, [
    'history --demo',
    'history --impressions-path lake/impressions --clicks-path lake/clicks --max-actions 200 --out out/ranker',
    'history --impressions-path shown.csv --events-path events.csv --map customer_id=user --action-types view=1,order=2',
  ]);
  command.action((flags: Flags) =>
    Terminal.run(flags, async (terminal) => void (await (flags.demo ? demo : history)(flags, terminal))),
  );
}

function actionTypes(text: string, earlier: Record<string, number> = {}): Record<string, number> {
  const types = list(text).flatMap((pair) => Object.entries(pairs(pair)));
  if (types.some(([, code]) => !/^[1-9]\d{0,8}$/.test(code)))
    throw new InvalidArgumentError('Number the types from 1, since 0 is the pad value.');
  return { ...earlier, ...Object.fromEntries(types.map(([name, code]) => [name, Number(code)])) };
}

async function history(flags: Flags, terminal: Terminal, base = 'data'): Promise<string> {
  const { buildTrainingInputsToFolder } = await import('../history/build.js');
  const summary = await buildTrainingInputsToFolder(inputsOf(flags, base), { ...flags, ...terminal.jobOptions });
  reportHistory(summary, flags, terminal);
  return summary.folder;
}

function inputsOf(flags: Flags, base: string): HistoryInputs {
  const given = INPUTS.filter((name) => flags[`${name}Path`]).map((name) => [name, flags[`${name}Path`]]);
  if (given.length > 0) {
    if (!flags.impressionsPath)
      throw invalidOption('--impressions-path is missing', 'Once any path is given, only those given are read.');
    return Object.fromEntries(given);
  }
  const usual = INPUTS.slice(0, -1).map((name) => [name, join(base, name)] as const);
  const found: Partial<HistoryInputs> = Object.fromEntries(usual.filter(([, path]) => existsSync(path)));
  if (found.impressions) return found as HistoryInputs;
  throw new FeatureloopError({
    code: 'INPUT_NOT_FOUND',
    reason: 'there is no such folder',
    place: { file: join(base, 'impressions') },
    hint: 'Name your data with --impressions-path and --clicks-path, or try --demo.',
  });
}

async function demo(flags: Flags, terminal: Terminal): Promise<void> {
  const [{ mkdtemp, rm }, { tmpdir }, { mockHistory }] = await Promise.all([
    import('node:fs/promises'),
    import('node:os'),
    import('../history/mock.js'),
  ]);
  const base = await mkdtemp(join(tmpdir(), 'featureloop-'));
  try {
    await mockHistory({ ...MOCK_SHOP, base, ...terminal.jobOptions });
    await show(await history(flags, terminal, base), { rows: 5 }, terminal);
  } finally {
    await rm(base, { recursive: true, force: true });
  }
}
