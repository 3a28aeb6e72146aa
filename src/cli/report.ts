import { once } from 'node:events';

import { Option } from 'commander';
import type { Command } from 'commander';

import type { ReportSummary } from '../report/write.js';
import { aligned, counted, grouped, percent } from '../words.js';
import { addCommonFlags, wholeNumber } from './flags.js';
import type { CommonFlags } from './flags.js';
import { Terminal } from './terminal.js';

const FINDINGS_SHOWN = 10;

interface Flags extends CommonFlags {
  output?: string;
  serve?: boolean;
  port?: number;
  host?: string;
}

export function addReport(program: Command): void {
  const command = program
    .command('report')
    .description('shows which features are off, since when and why, on one page')
    .argument('<folder>', 'the --out of compare or consistency')
    .option('-o, --output <file>', 'the page (default: report.html, unless it is served)')
    .option('--serve', 'serves the page until Ctrl-C; a reload shows new results')
    .addOption(
      new Option('--port <number>', 'to serve on (default: any free one)')
        .argParser(wholeNumber(0, 65_535))
        .implies({ serve: true }),
    )
    .addOption(new Option('--host <address>', 'to serve on (default: 127.0.0.1)').implies({ serve: true }));
  addCommonFlags(command, ['report out/checks -o report.html', 'report out/checks --serve --port 8000']);
  command.action((folder: string, flags: Flags) => Terminal.run(flags, (terminal) => report(folder, flags, terminal)));
}

async function report(
  folder: string,
  { output, serve, host = '127.0.0.1', port = 0 }: Flags,
  terminal: Terminal,
): Promise<void> {
  const [{ makeReport, writeReport }, options] = [await import('../report/write.js'), terminal.jobOptions];
  if (output !== undefined || !serve) {
    const summary = await writeReport(folder, { output, ...options });
    reportFindings(summary, terminal);
    terminal.summarize(`Wrote ${summary.output}.`);
  }
  if (!serve) return;
  const remake = async (): Promise<string> => (await makeReport(folder, options)).page;
  const { url, server } = await (
    await import('../report/serve.js')
  ).servePage({ host, port, page: await remake(), remake });
  try {
    await terminal.print(`${url}\n`);
    terminal.summarize('Open that address in a browser. Ctrl-C stops the server.');
    if (!options.signal.aborted) await once(options.signal, 'abort');
  } finally {
    server.close().closeAllConnections();
  }
}

export function reportFindings({ features, findings }: ReportSummary, terminal: Terminal): void {
  const rows = findings
    .slice(0, FINDINGS_SHOWN)
    .map(({ feature, rate, since = '', causes }) => [feature, percent(rate), since, causes[0]?.title ?? '']);
  const lines =
    findings.length === 0
      ? [`No value of ${counted(features, 'feature')} differs.`]
      : [
          `${grouped(findings.length)} of ${counted(features, 'feature')} ${findings.length === 1 ? 'differs' : 'differ'}.`,
          '',
          ...aligned([['feature', 'differs', 'since', 'likely cause'], ...rows]),
          '',
        ];
  for (const line of lines) terminal.summarize(line);
}
