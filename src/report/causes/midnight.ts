import { percent } from '../../words.js';
import { clockText, DAY_MINUTES } from '../data.js';
import type { Cause } from '../data.js';
import type { Bucket } from '../history.js';
import { tally } from '../incident.js';

const LATEST_END = 12 * 60;

/** Nearly all differences fall in the first hours of the day, from its first bucket on, and on more than one day. */
export function afterMidnight(buckets: Bucket[]): Cause | undefined {
  const [minuteOf, dayOf] = [
    ({ start }: Bucket) => start % DAY_MINUTES,
    ({ start }: Bucket) => Math.floor(start / DAY_MINUTES),
  ];
  const ends = [...new Set(buckets.map((bucket) => minuteOf(bucket) + bucket.end - bucket.start))].toSorted(
    (a, b) => a - b,
  );
  const splits = ends
    .filter((end) => end <= LATEST_END)
    .map((end) => ({
      end,
      early: tally(buckets.filter((bucket) => minuteOf(bucket) < end)),
      late: tally(buckets.filter((bucket) => minuteOf(bucket) >= end)),
    }));
  const split = splits.find(({ early, late }) => early.differing >= 9 * late.differing || late.rate <= early.rate / 50);
  if (!split || split.late.total < split.early.total / 2 || split.late.rate > split.early.rate / 10) return undefined;

  const { end, early, late } = split;
  const firsts = buckets.filter((bucket) => minuteOf(bucket) === 0);
  const nights = firsts.filter(({ total, differing }) => differing > 0 && differing >= (total * early.rate) / 3).length;
  if (nights < Math.min(2, new Set(buckets.map(dayOf)).size)) return undefined;
  return {
    kind: 'midnight',
    title: 'Wrong in the hours after midnight',
    evidence: `${percent(early.rate)} of values differ until ${clockText(end).slice(-5)}, and ${percent(late.rate)} later in the day; seen on ${nights} of ${firsts.length} ${firsts.length === 1 ? 'night' : 'nights'}.`,
    advice: "A daily upload that lands late does this: until then, yesterday's values are served.",
  };
}
