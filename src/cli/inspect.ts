import type { Command } from 'commander';

import type { MplogInspection } from '../mplog/jobs.js';
import type { InspectMplogOptions } from '../mplog/options.js';
import { addCommonFlags, addLimitFlags, addTextFlags } from './flags.js';
import type { CommonFlags } from './flags.js';
import { addLogFlags, INPUT_HELP } from './mplog-flags.js';
import { escapeControls, Terminal } from './terminal.js';
import { byteSize, counted } from '../words.js';

interface Flags extends CommonFlags, InspectMplogOptions {
  json?: boolean;
}

export function addInspect(program: Command): void {
  const command = program
    .command('inspect')
    .description('describes inference logs, with no schema')
    .argument('<input...>', INPUT_HELP)
    .optionsGroup('Output:')
    .option('--json', 'prints the report as JSON');
  addLogFlags(command);
  addTextFlags(command);
  addLimitFlags(command);
  addCommonFlags(command, ['inspect logs/ranker/2025-08-15/09/server-1.log', 'inspect logs/ --from 2025-08-15 --json']);
  command.action((inputs: string[], flags: Flags) =>
    Terminal.run(flags, (terminal) => printInspection(inputs, flags, terminal)),
  );
}

export async function printInspection(inputs: string[], flags: Flags, terminal: Terminal): Promise<void> {
  const { inspectMplog } = await import('../mplog/jobs.js');
  const inspection = await inspectMplog(inputs, { ...flags, ...terminal.jobOptions });
  // With nothing readable, this is a wrong file rather than a damaged one.
  if (inspection.logs === 0 && inspection.problems[0]) throw inspection.problems[0];
  await terminal.print(`${flags.json ? asJson(inspection) : asText(inspection)}\n`);
}

function asJson(inspection: MplogInspection): string {
  const problems = inspection.problems.map(({ name: _, ...details }) => details);
  return JSON.stringify({ ...inspection, timeSpan: inspection.timeSpan?.map(isoTime) ?? null, problems }, null, 2);
}

function asText(found: MplogInspection): string {
  const fullness = `${((100 * found.frameValidBytes) / found.frameCapacity).toFixed(1)}% full`;
  const sections: [label: string, lines: (string | undefined | false)[]][] = [
    ['Input', [`${counted(found.files, 'file')}, ${byteSize(found.bytes)}`]],
    ['Frames', [found.frames > 0 && `${counted(found.frames, 'frame')} (${found.emptyFrames} empty), ${fullness}`]],
    [
      'Records',
      [`${counted(found.logs, 'log')} (${found.compressedLogs} compressed, ${found.wrappedLogs} in Kafka's wrapping)`],
    ],
    ['Entities', [counted(found.entities, 'entity')]],
    ['Time span', [found.timeSpan?.map(isoTime).join(' to ')]],
    ['Models', found.models.map(describeModel)],
    [
      'Damaged',
      [found.damaged > 0 && counted(found.damaged, 'record'), ...found.problems.map(({ message }) => message)],
    ],
  ];
  return sections
    .flatMap(([label, lines]) =>
      lines
        .filter((line) => typeof line === 'string')
        .map((line, index) => (index === 0 ? label : '').padEnd(11) + escapeControls(line)),
    )
    .join('\n');
}

function describeModel({ modelProxyId, version, formats, logs, entities }: MplogInspection['models'][number]): string {
  return `${modelProxyId || '(none)'}, version ${version}: ${formats.join(', ')}; ${counted(logs, 'log')}, ${counted(entities, 'entity')}`;
}

/** With all nine digits, which a `Date` does not hold. */
function isoTime(nanoseconds: bigint): string {
  const billion = 1_000_000_000n;
  const fraction = ((nanoseconds % billion) + billion) % billion;
  const second = new Date(Number((nanoseconds - fraction) / 1_000_000n));
  return second.toJSON()?.replace('.000Z', `.${String(fraction).padStart(9, '0')}Z`) ?? `${nanoseconds} ns`;
}
