import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

import type { Command } from 'commander';

import { FeatureloopError, invalidOption } from '../errors.js';
import { shellWord } from '../words.js';
import { addCommonFlags } from './flags.js';
import type { CommonFlags } from './flags.js';
import { reportFindings } from './report.js';
import { Terminal } from './terminal.js';

/** Says that the folder is the demo's, and may be written over. */
const MARK = '.featureloop-demo';

type Flags = CommonFlags & { out: string };

export function addDemo(program: Command): void {
  const command = program
    .command('demo')
    .description('runs the whole loop on a made-up shop, and finds the faults of its model server')
    .option('-o, --out <folder>', 'gets every file', 'out/demo');
  addCommonFlags(command, ['demo', 'demo --out /tmp/shop']);
  command.action((flags: Flags) => Terminal.run(flags, (terminal) => demo(flags, terminal)));
}

async function demo({ out, threads }: Flags, terminal: Terminal): Promise<void> {
  const [{ runDemo }, { isUrl, listFolder, writeSmallFile }] = await Promise.all([
    import('../demo/steps.js'),
    import('../storage.js'),
  ]);
  if (isUrl(out)) throw invalidOption('the demo needs a folder on this machine, where its report can be opened');
  const names = await listFolder(out, {});
  if (names.length > 0 && !names.includes(MARK)) {
    const reason = 'the folder has files that the demo did not write';
    throw new FeatureloopError({
      code: 'OUTPUT_REFUSED',
      reason,
      place: { file: out },
      hint: 'Name a new one with --out.',
    });
  }
  await writeSmallFile(join(out, MARK), '', {});

  let step = 0;
  const narrator = {
    begin(title: string, command?: string[]): void {
      terminal.summarize(`${++step}. ${title}`);
      if (command) terminal.summarize(`   $ featureloop ${command.map(shellWord).join(' ')}`);
    },
    end: (outcome: string): void => [`   ${outcome}`, ''].forEach((line) => terminal.summarize(line)),
  };
  const summary = await runDemo(out, narrator, { threads, ...terminal.jobOptions });
  terminal.summarize('');
  reportFindings(summary, terminal);
  terminal.summarize(`Open ${pathToFileURL(resolve(summary.output))}`);
}
