// What `compare` and `consistency` say when they are done.

import type { LagEstimate } from '../consistency/check.js';
import type { FeatureMetrics, Measurement, RunReport } from '../consistency/options.js';
import { aligned, counted, grouped, lengthOfTime, listed, percent, shellWord } from '../words.js';
import type { Terminal } from './terminal.js';

const WORST_SHOWN = 10;

export function reportMeasurement(summary: Measurement & RunReport, terminal: Terminal): void {
  const { rows, onlyLogged, onlyBackfilled, incomparable } = summary;
  const notes = [
    [rows.loggedWithoutPartner, 'Logged rows with no partner'],
    [rows.backfilledWithoutPartner, 'Backfilled rows with no partner'],
    [rows.loggedNullKeys, 'Logged rows with a null key or time'],
    [rows.backfilledNullKeys, 'Backfilled rows with a null key or time'],
    [summary.quarantined, 'Records in quarantine'],
  ] as const;
  const lines = [
    ...worstFeatures(summary),
    ...notes.filter(([count]) => count > 0).map(([count, what]) => `${what}: ${grouped(count)}.`),
    ...(onlyLogged.length > 0 ? [`Only logged: ${listed(onlyLogged)}.`] : []),
    ...(onlyBackfilled.length > 0 ? [`Only backfilled: ${listed(onlyBackfilled)}.`] : []),
  ];
  for (const line of lines) terminal.summarize(line);
  if (incomparable.length === 0) return;
  const types = incomparable.map(({ feature, logged, backfilled }) => `${feature} (${logged} against ${backfilled})`);
  terminal.jobOptions.onWarning(`These types cannot be compared: ${listed(types)}.`);
}

export function pointToReport(folder: string, terminal: Terminal): void {
  terminal.summarize(`See since when, and why: featureloop report ${shellWord(folder)} --serve`);
}

export function reportLags(lags: Record<string, LagEstimate>, terminal: Terminal): void {
  for (const [group, { seconds, rateWithout, rateWith }] of Object.entries(lags)) {
    const rates = `${percent(rateWithout)} of its values differ without it, and ${percent(rateWith)} with it`;
    terminal.summarize(
      seconds > 0
        ? `Group ${group} fits best with a lag of ${lengthOfTime(seconds)}: ${rates}.`
        : `Group ${group} shows no lag.`,
    );
  }
}

function worstFeatures({ features, rows }: Measurement): string[] {
  const differing = ({ mismatch, missing, extra }: FeatureMetrics): number => mismatch + missing + extra;
  const all = Object.entries(features);
  const off = all
    .filter(([, metrics]) => differing(metrics) > 0)
    .toSorted(([, a], [, b]) => differing(b) - differing(a));
  const compared = `Compared ${counted(all.length, 'feature')} on ${counted(rows.logged, 'row')}`;
  if (off.length === 0) return [`${compared}: no value differs.`];
  const table = off
    .slice(0, WORST_SHOWN)
    .map(([name, { mismatch, missing, extra }]) => [name].concat([mismatch, missing, extra].map(percent)));
  return [
    `${compared}: ${grouped(off.length)} ${off.length === 1 ? 'differs' : 'differ'}.`,
    '',
    ...aligned([[off.length > WORST_SHOWN ? 'the worst' : 'feature', 'mismatch', 'missing', 'extra'], ...table]),
    '',
  ];
}
