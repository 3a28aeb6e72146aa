// Says why a feature differs, where its data shows it. `docs/report.md` gives the rules.

import type { LagEstimate } from '../../consistency/check.js';
import { grouped, lengthOfTime, percent } from '../../words.js';
import type { Cause } from '../data.js';
import type { Bucket, FeatureHistory } from '../history.js';
import { afterMidnight } from './midnight.js';
import { constantFactor, defaultServed, lostPrecision, trailing } from './values.js';

/** A cause must account for this share of the values that differ. */
const LEAST_SHARE = 0.3;
/** And for this many, since a few may agree by chance. */
const LEAST_ROWS = 8;

/** The likeliest first. */
export function findCauses(feature: FeatureHistory, buckets: Bucket[], lag: LagEstimate | undefined): Cause[] {
  const { sums, differing, examples } = feature;
  if (differing < LEAST_ROWS) return [];
  const ofTiming = afterMidnight(buckets) ?? measuredLag(feature.name, lag);
  if (ofTiming?.kind === 'lag') return [ofTiming];

  const isWeighty = (count: number): boolean => count >= Math.max(LEAST_ROWS, LEAST_SHARE * differing);
  const ofValues =
    examples.length < LEAST_ROWS
      ? undefined
      : (lostPrecision(examples) ??
        constantFactor(examples) ??
        defaultServed(examples) ??
        (ofTiming ? undefined : trailing(examples)));
  const byKind = [
    [sums.mismatch, ofValues],
    [sums.missing, missingOnline(sums.missing, sums.total)],
    [sums.extra, missingOffline(sums.extra, sums.total)],
  ] as const;
  const weighty = byKind.filter(([count]) => isWeighty(count)).toSorted(([a], [b]) => b - a);
  return [ofTiming, ...weighty.map(([, cause]) => cause)].filter((cause) => cause !== undefined);
}

function measuredLag(name: string, lag: LagEstimate | undefined): Cause | undefined {
  const rates = lag?.features?.[name];
  if (!lag?.seconds || !rates?.rateWithout || rates.rateWith > rates.rateWithout / 3) return undefined;
  return {
    kind: 'lag',
    title: `Served ${lengthOfTime(lag.seconds)} late`,
    evidence: `With that lag, the values that differ fall from ${percent(rates.rateWithout)} to ${percent(rates.rateWith)}.`,
    advice:
      "Look at the stream's consumer lag. If the delay is normal, put it in the join, so that training sees it too.",
  };
}

function missingOnline(count: number, total: number): Cause {
  return {
    kind: 'missingOnline',
    title: 'Missing online',
    evidence: `${grouped(count)} rows (${percent(count / total)}) were served nothing, though the offline data has a value.`,
    advice: 'Look for a failed push, expired keys, or time-outs of the online store.',
  };
}

function missingOffline(count: number, total: number): Cause {
  return {
    kind: 'missingOffline',
    title: 'Missing offline',
    evidence: `${grouped(count)} rows (${percent(count / total)}) were served a value that the offline data lacks.`,
    advice: 'Look for missing partitions offline, or for a server that fills in nulls.',
  };
}
