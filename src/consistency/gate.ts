// The limits that a user sets on metrics.

import { invalidOption, quoted } from '../errors.js';
import { native } from '../native.js';
import type { FeatureMetrics } from './options.js';

const METRICS = [
  'mismatch',
  'missing',
  'extra',
  'both_null',
  'smape',
  'smape_mean',
  'non_finite',
  'mismatch_length',
] as const satisfies (keyof FeatureMetrics)[];

/** A metric that is above its limit. */
export interface Breach {
  feature: string;
  metric: (typeof METRICS)[number];
  value: number;
  limit: number;
}

export class Gate {
  /** By `metric`, or by `feature.metric`. */
  readonly #limits: Map<string, number>;

  constructor(limits: Record<string, number> = {}) {
    this.#limits = new Map(Object.entries(limits));
    for (const [name, limit] of this.#limits) {
      const metric = name.slice(name.lastIndexOf('.') + 1);
      if (!METRICS.some((known) => known === metric)) {
        const reason = `--fail-above cannot limit ${quoted(metric)}`;
        throw invalidOption(reason, native().suggest(metric, [...METRICS]));
      }
      if (!(limit >= 0)) throw invalidOption(`the limit of ${quoted(name)} must be a number of 0 or more`);
    }
  }

  /** The greatest first. */
  breaches(features: Record<string, FeatureMetrics>): Breach[] {
    // A limit on a misspelt feature would let every run pass.
    for (const name of [...this.#limits.keys()].filter((limited) => limited.includes('.'))) {
      const feature = name.slice(0, name.lastIndexOf('.'));
      if (Object.hasOwn(features, feature)) continue;
      const reason = `--fail-above names ${quoted(feature)}, which was not compared`;
      throw invalidOption(reason, native().suggest(feature, Object.keys(features)));
    }
    const all = Object.entries(features).flatMap(([feature, metrics]) =>
      METRICS.map((metric) => {
        const limit = this.#limits.get(`${feature}.${metric}`) ?? this.#limits.get(metric) ?? Infinity;
        return { feature, metric, value: metrics[metric] ?? 0, limit };
      }),
    );
    return all.filter(({ value, limit }) => value > limit).toSorted((a, b) => b.value - a.value);
  }
}
