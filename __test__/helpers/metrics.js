// Each metric, as slowly and plainly as it can be written. A distribution is the list of its values.

const isNull = (value) => value === null || value === undefined;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const isRecord = (value) => value?.constructor === Object;

export function areEqual(a, b) {
  if (isNull(a) || isNull(b)) return isNull(a) && isNull(b);
  if (Array.isArray(a)) return a.length === b.length && a.every((item, index) => areEqual(item, b[index]));
  if (a instanceof Map)
    return a.size === b.size && [...a].every(([key, value]) => b.has(key) && areEqual(value, b.get(key)));
  return a === b || Object.is(a, b);
}

export function commonLength(a, b) {
  let row = Array(b.length + 1).fill(0);
  for (const item of a) {
    const next = [0];
    for (const [index, other] of b.entries())
      next.push(areEqual(item, other) ? row[index] + 1 : Math.max(row[index + 1], next[index]));
    row = next;
  }
  return row.at(-1);
}

/** From the pairs `[logged, backfilled]` of one column, the metrics of each feature that it gives. */
export function expectedMetrics(name, pairs) {
  const sample = pairs.flat().find((value) => !isNull(value));
  if (isRecord(sample)) {
    const leaf = (key) =>
      expectedMetrics(
        `${name}.${key}`,
        pairs.map((pair) => pair.map((value) => value?.[key])),
      );
    return Object.assign({}, ...Object.keys(sample).map(leaf));
  }
  const both = pairs.filter((pair) => !pair.some(isNull));
  const rate = (holds) => pairs.filter(holds).length / pairs.length;
  const sides = [0, 1].map((side) => pairs.map((pair) => pair[side]).filter((value) => !isNull(value)));
  const metrics = {
    total: pairs.length,
    mismatch: both.filter(([a, b]) => !areEqual(a, b)).length / pairs.length,
    missing: rate(([a, b]) => isNull(a) && !isNull(b)),
    extra: rate(([a, b]) => !isNull(a) && isNull(b)),
    both_null: rate((pair) => pair.every(isNull)),
  };
  if (typeof sample === 'number') return { [name]: { ...metrics, ...ofNumbers(pairs) } };
  if (Array.isArray(sample)) return { [name]: { ...metrics, ...ofLists(pairs, both, sides) } };
  if (!(sample instanceof Map)) return { [name]: metrics };

  const shared = both.map(([a, b]) => [...a.keys()].filter((key) => b.has(key)).map((key) => [a.get(key), b.get(key)]));
  const ofMaps = {
    logged_keys: sides[0].map((map) => map.size),
    backfilled_keys: sides[1].map((map) => map.size),
    extra_keys: both.map(([a], row) => a.size - shared[row].length),
    missing_keys: both.map(([, b], row) => b.size - shared[row].length),
    mismatched_keys: shared.map((values) => values.filter(([a, b]) => !areEqual(a, b)).length),
  };
  return { [name]: { ...metrics, ...ofMaps }, ...expectedMetrics(`${name}.value`, shared.flat()) };
}

function ofNumbers(pairs) {
  const finite = pairs.filter((pair) => pair.every((value) => isNull(value) || Number.isFinite(value)));
  const both = finite.filter((pair) => !pair.some(isNull));
  const [distances, sizes] = [both.map(([a, b]) => Math.abs(a - b)), both.map(([a, b]) => Math.abs(a) + Math.abs(b))];
  return {
    smape: sum(distances) / sum(sizes) || 0,
    smape_mean: sum(distances.map((distance, row) => (2 * distance) / sizes[row] || 0)) / both.length || 0,
    non_finite: pairs.length - finite.length,
    delta: both.map(([a, b]) => b - a),
    logged: finite.map(([a]) => a).filter((value) => !isNull(value)),
    backfilled: finite.map(([, b]) => b).filter((value) => !isNull(value)),
  };
}

function ofLists(pairs, both, sides) {
  const lists = pairs.map((pair) => pair.map((list) => list ?? []));
  const metrics = {
    mismatch_length: both.filter(([a, b]) => a.length !== b.length).length / pairs.length,
    logged_length: sides[0].map((list) => list.length),
    backfilled_length: sides[1].map((list) => list.length),
    edit_extra: lists.map(([a, b]) => a.length - commonLength(a, b)),
    edit_missing: lists.map(([a, b]) => b.length - commonLength(a, b)),
  };
  if (!sides.flat(2).some((item) => typeof item === 'number' && !Number.isInteger(item))) return metrics;
  const vectors = both.filter(([a, b]) => a.length > 0 && a.length === b.length && [...a, ...b].every(Number.isFinite));
  const dot = (a, b) => sum(a.map((item, index) => item * b[index]));
  return {
    ...metrics,
    cosine_distance: vectors.map(([a, b]) =>
      areEqual(a, b) ? 0 : 1 - (dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b)) || 0),
    ),
    max_abs_delta: vectors.map(([a, b]) => Math.max(...a.map((item, index) => Math.abs(item - b[index])))),
  };
}

const RANKS = [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1];
/** Four standard deviations of the sketches that the jobs use. */
const RANK_ERROR = 0.014;

/** The names of the metrics that are not what `expectedMetrics` says. */
export function wrongMetrics(actual, expected) {
  const slack = (value) => 1e-6 * Math.abs(value) + 1e-9;
  const isRight = (value, truth) => {
    if (!Array.isArray(truth)) return Math.abs(value - truth) <= 1e-12;
    if (truth.length === 0) return value === undefined;
    const sorted = truth.toSorted((a, b) => a - b);
    const at = (rank) => sorted[Math.min(Math.max(Math.ceil(rank * sorted.length) - 1, 0), sorted.length - 1)];
    return RANKS.every((rank, index) => {
      const [low, high] = [-1, 1].map((sign) => at(Number.isInteger(rank) ? rank : rank + sign * RANK_ERROR));
      return value?.[index] >= low - slack(low) && value[index] <= high + slack(high);
    });
  };
  const namesOf = (...objects) => [...new Set(objects.flatMap((object) => Object.keys(object ?? {})))];
  return namesOf(actual, expected).flatMap((feature) =>
    namesOf(actual[feature], expected[feature])
      .filter((metric) => !isRight(actual[feature]?.[metric], expected[feature]?.[metric]))
      .map((metric) => `${feature} ${metric}: ${actual[feature]?.[metric]}`),
  );
}
