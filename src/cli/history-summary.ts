// What `history` says when it is done.

import type { HistoryQuality, HistorySummary } from '../history/options.js';
import type { Terminal } from './terminal.js';
import { aligned, byteSize, counted, grouped } from '../words.js';

const FINDINGS = [
  ['futureActions', 'actions dated in the future'],
  ['exactDuplicates', 'exact duplicates'],
  ['zeroItemIds', 'items whose id is 0, the pad value'],
  ['dtMismatches', "actions whose dt is not their time's day"],
  ['labelsWithoutOrder', 'is_order labels with no matching order'],
  ['nullLabels', 'shown items with no label'],
  ['emptyCarousels', 'carousels with no items'],
  ['actionsOnImpressionDays', "input actions on their customer's impression days"],
  ['emptyHistories', 'histories with no actions'],
  ['historiesOutOfOrder', 'histories out of time order'],
  ['leakingHistories', 'histories that leak'],
] as const satisfies [keyof HistoryQuality, string][];

export function reportHistory(
  { folder, rows, quality, stages, spilledBytes }: HistorySummary,
  { failOnSameDayLeak }: { failOnSameDayLeak?: boolean },
  terminal: Terminal,
): void {
  const inputs = Object.entries(quality.inputs).map(([name, { rowsIn, kept, filtered, quarantined }]) =>
    [name].concat([rowsIn, kept, filtered, quarantined].map(grouped)),
  );
  const findings = FINDINGS.filter(([name]) => typeof quality[name] === 'number');
  const times = stages.map(({ name, seconds }) => `${name} ${seconds.toFixed(2)} s`).join(', ');
  const lines = [
    ...aligned([['input', 'rows', 'kept', 'filtered', 'quarantined'], ...inputs]),
    '',
    ...aligned(findings.map(([name, words]) => [words, grouped(quality[name] ?? 0)])),
    '',
    `Stages: ${times}${spilledBytes > 0 ? `; ${byteSize(spilledBytes)} spilled` : ''}.`,
    `Wrote ${counted(rows, 'row')} for ${quality.firstDay} to ${quality.lastDay} to ${folder}.`,
  ];
  for (const line of lines) terminal.summarize(line);

  if (quality.leakingHistories === 0) return;
  const message = `The leak check found an action of its own day or later in ${counted(quality.leakingHistories, 'history')}. Do not train on ${folder}.`;
  if (failOnSameDayLeak) terminal.failGate(message);
  else terminal.jobOptions.onWarning(message);
}
