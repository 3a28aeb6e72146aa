// When a feature began to differ, and whether it has stopped.

import type { Incident } from './data.js';
import type { Bucket } from './history.js';

/** Multiples of the overall rate, above which a stretch is looked for. */
const THRESHOLDS = [0.5, 1.2, 3, 10, 30];
/** The logarithm of how much likelier two rates must make the counts than one rate does. */
const LEAST_EVIDENCE = 10;

export interface Tally {
  total: number;
  differing: number;
  rate: number;
}

export function tally(buckets: Bucket[]): Tally {
  let [total, differing] = [0, 0];
  for (const bucket of buckets) [total, differing] = [total + bucket.total, differing + bucket.differing];
  return { total, differing, rate: differing / Math.max(1, total) };
}

export function findIncident(buckets: Bucket[]): Incident | undefined {
  const whole = tally(buckets);
  if (whole.differing === 0) return undefined;
  const stretches = THRESHOLDS.map((factor) => heaviestStretch(buckets, factor * whole.rate)).map(([first, end]) => {
    const rest = [...buckets.slice(0, first), ...buckets.slice(end)];
    const [inside, outside] = [tally(buckets.slice(first, end)), tally(rest)];
    // One of several like spikes is not the incident.
    const isAlone = rest.every(({ total, differing }) => differing < 5 || differing < (total * inside.rate) / 2);
    const standsOut = inside.rate >= 3 * outside.rate && (isAlone || outside.differing <= inside.differing / 10);
    return { first, end, evidence: standsOut ? likelihood(inside) + likelihood(outside) - likelihood(whole) : 0 };
  });
  const best = stretches.reduce((a, b) => (b.evidence > a.evidence ? b : a));
  const { first, end } = best.evidence >= LEAST_EVIDENCE ? best : { first: 0, end: buckets.length };

  const within = buckets.slice(first, end);
  const [since, until] = [(within[0] as Bucket).start, (within.at(-1) as Bucket).end];
  // A fault that comes and goes is over only after a longer calm than any within it, and began only after one.
  const background = tally([...buckets.slice(0, first), ...buckets.slice(end)]).rate;
  const calm = longestCalm(within.filter(({ differing, total }) => differing > 2 * background * total));
  const [start, last] = [(buckets[0] as Bucket).start, (buckets.at(-1) as Bucket).end];
  return {
    since,
    ...(last - until > 1.5 * calm && { until }),
    isFromStart: since - start <= calm,
    rate: tally(within).rate,
  };
}

/** The first and the end of the buckets with the greatest excess over `rate`. */
function heaviestStretch(buckets: Bucket[], rate: number): [number, number] {
  let [best, greatest, first, excess] = [[0, 0] as [number, number], 0, 0, 0];
  for (const [index, { total, differing }] of buckets.entries()) {
    if (excess <= 0) [first, excess] = [index, 0];
    excess += differing - rate * total;
    if (excess > greatest) [best, greatest] = [[first, index + 1], excess];
  }
  return best;
}

function likelihood({ total, differing, rate }: Tally): number {
  return differing === 0 || differing >= total
    ? 0
    : differing * Math.log(rate) + (total - differing) * Math.log1p(-rate);
}

function longestCalm(off: Bucket[]): number {
  return off.reduce((longest, { start }, index) => Math.max(longest, start - (off[index - 1]?.end ?? start)), 0);
}
