import { unlessAborted } from '../abort.js';
import { invalidOption } from '../errors.js';
import type { TableInput } from '../input.js';
import { native, optionsJson, unwrap } from '../native.js';
import { rowsToIPC } from '../table/from-rows.js';
import { Table } from '../table/table.js';
import type { Row } from '../table/types.js';
import { checkVersion } from './options.js';
import type { MplogFormat } from './options.js';
import { featurePairs, toSchema } from './schema.js';
import type { FeatureSchema } from './schema.js';

/** What a log holds beside its rows. */
export interface EncodeMplogOptions {
  schema: FeatureSchema;
  modelProxyId: string;
  /** From 0 to 15. */
  version: number;
  /** Default: `proto`. */
  format?: MplogFormat;
  userId?: string;
  trackingId?: string;
  parentEntities?: readonly string[];
  /** Compresses the log with zstd. */
  compress?: boolean;
  /** Puts the log in Kafka's wrapping, which keeps this time to the second. */
  createdAt?: Date;
}

/**
 * Encodes a table as a log, as the model server would. The table has a column for each feature, and `entity_id` unless
 * the log is to have no ids. Floats are rounded to their type; any other value that does not fit is an error.
 *
 * @example
 * const schema = [{ name: 'ctr', type: 'FP32' }];
 * const log = await encodeMplog([{ entity_id: 'sku-1', ctr: 0.25 }], { schema, modelProxyId: 'ranker', version: 3 });
 */
export async function encodeMplog(
  entities: TableInput,
  options: EncodeMplogOptions & { signal?: AbortSignal },
): Promise<Uint8Array> {
  const args = nativeArguments(options);
  const table = entities instanceof Table ? entities : await Table.from(entities, { signal: options.signal });
  return unwrap(await unlessAborted(native().encodeLog(table.toIPC(), ...args), options.signal));
}

/**
 * Like `encodeMplog`, on this thread, for one request's entities.
 *
 * @example
 * const log = encodeMplogSync(candidates, { schema, modelProxyId: 'ranker', version: 3, userId });
 */
export function encodeMplogSync(entities: Table | readonly Row[], options: EncodeMplogOptions): Uint8Array {
  const args = nativeArguments(options);
  return unwrap(native().encodeLogSync('toIPC' in entities ? entities.toIPC() : rowsToIPC(entities), ...args));
}

function nativeArguments(options: EncodeMplogOptions): [features: string, options: string] {
  checkVersion(options.version);
  const createdAt = options.createdAt && Math.floor(Number(options.createdAt) / 1000);
  if (Number.isNaN(createdAt)) throw invalidOption('createdAt is not a valid Date');
  return [JSON.stringify(featurePairs(toSchema(options.schema))), optionsJson({ ...options, createdAt })];
}
