// The schema's shape, and the JSON that the registry and schema files hold.

import { errorFromDetails, FeatureloopError, messageOf } from '../errors.js';
import type { Place } from '../errors.js';
import { native, unwrap } from '../native.js';

export interface FeatureInfo {
  readonly name: string;
  /** A type's name in any of its spellings, such as `FP32` or `DataTypeFP16Vector`. */
  readonly type: string;
}

/** A model's features, in the order in which they are encoded. */
export type FeatureSchema = readonly FeatureInfo[];

/** Reads the registry's answer, or its bare array. `subject` starts the messages, as in "the schema". */
export function parseSchema(bytes: Uint8Array, subject: string, place?: Place): FeatureSchema {
  let json: unknown;
  try {
    json = JSON.parse(unwrap(native().decodeTextFile(bytes)));
  } catch (cause) {
    throw errorFromDetails({
      code: 'INVALID_SCHEMA',
      reason: `${subject} is not JSON: ${cause instanceof FeatureloopError ? cause.reason : messageOf(cause)}`,
      place,
      cause,
    });
  }
  return toSchema(json, subject, place);
}

export function toSchema(json: unknown, subject = 'the schema', place?: Place): FeatureSchema {
  const invalid = (problem: string): FeatureloopError => {
    const hint = 'A schema is {"data": [{"feature_name": "…", "feature_type": "…"}, …]}, or that list alone.';
    return errorFromDetails({ code: 'INVALID_SCHEMA', reason: `${subject} ${problem}`, hint, place });
  };
  // Go writes an empty list as null.
  const entries = Array.isArray(json) ? json : (json as { data?: unknown } | null)?.data;
  if (entries === null || (Array.isArray(entries) && entries.length === 0)) {
    throw errorFromDetails({ code: 'SCHEMA_NOT_FOUND', reason: `${subject} has no features`, place });
  }
  if (!Array.isArray(entries)) throw invalid('has no list of features');

  const features = entries.map((entry: Record<string, unknown> | null, index) => {
    const [name, type] = [entry?.feature_name ?? entry?.name, entry?.feature_type ?? entry?.type];
    if (typeof name !== 'string' || name === '') throw invalid(`has no name for feature ${index + 1}`);
    if (typeof type !== 'string') throw invalid(`has no type for the feature ${JSON.stringify(name)}`);
    return Object.freeze({ name, type });
  });
  return Object.freeze(features);
}

/** As Rust takes a schema. */
export function featurePairs(schema: FeatureSchema): [name: string, type: string][] {
  return schema.map(({ name, type }) => [name, type]);
}
