// The backfill, as slowly and plainly as it can be written. Times are milliseconds.

export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const START = Date.UTC(2025, 7, 11);

const lengthOf = (text) => Number.parseInt(text) * { s: 1000, m: MINUTE, h: HOUR, d: DAY }[text.at(-1)];
const floor = (time, step) => Math.floor(time / step) * step;
const sum = (values) => values.reduce((total, value) => total + value);

const OPERATIONS = {
  count: (values) => values.length,
  sum,
  average: (values) => sum(values) / values.length,
  min: (values) => values.reduce((a, b) => (b < a ? b : a)),
  max: (values) => values.reduce((a, b) => (b > a ? b : a)),
  first: (values) => values[0],
  last: (values) => values.at(-1),
  last_k: (values, k) => values.slice(-k).toReversed(),
};

/** The features of a group whose `source` is rows, whose key is `user`, and whose time is `ts`. */
export function expectedFeatures({ source, accuracy, tail, lag = '0s', columns = [], aggregations = [] }, user, time) {
  const end = accuracy === 'snapshot' ? floor(time - lengthOf(lag), DAY) : time;
  const visible = source
    .filter((event) => user !== null && event.user === user && event.ts < Math.min(end, time - lengthOf(lag)))
    .toSorted((a, b) => a.ts - b.ts);
  const features = Object.fromEntries(columns.map((column) => [column, visible.at(-1)?.[column] ?? null]));
  for (const { operation, column, k, windows = ['unbounded'] } of aggregations) {
    for (const window of windows) {
      const length = window === 'unbounded' ? Infinity : lengthOf(window);
      const hop = length >= 12 * DAY ? DAY : length >= 12 * HOUR ? HOUR : 5 * MINUTE;
      const start = tail === 'sawtooth' ? floor(end - length, hop) : end - length;
      const values = visible
        .filter((event) => event.ts >= start && event[column] !== null)
        .map((event) => event[column]);
      const name = [column, k ? `last${k}` : operation, window === 'unbounded' ? [] : window].flat().join('_');
      features[name] = values.length > 0 ? OPERATIONS[operation](values, k) : null;
    }
  }
  return features;
}
