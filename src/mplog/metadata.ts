import { native, optionsJson, unwrap } from '../native.js';
import type { Limits } from '../options.js';
import { checkLog } from './decoder.js';
import type { MplogFormat } from './options.js';

const FORMATS: readonly MplogFormat[] = ['proto', 'arrow', 'parquet'];

/** What a log's envelope says. */
export interface MplogMetadata {
  /** Empty when the log names no model. */
  modelProxyId: string;
  version: number;
  /** 0 is proto, 1 arrow and 2 parquet; 3 is reserved. */
  formatType: number;
  /** The metadata's flag, which the server sets without compressing. */
  compressionEnabled: boolean;
  /** Whether the log, or any of its payloads, really is compressed. */
  compressed: boolean;
  userId: string;
  trackingId: string;
  parentEntities: string[];
  /** From Kafka's wrapping; null for a bare log. */
  createdAt: Date | null;
}

/**
 * Reads a log's envelope, which needs no schema.
 *
 * @example
 * const { modelProxyId, version } = getMplogMetadata(log);
 */
export function getMplogMetadata(log: Uint8Array, options: Pick<Limits, 'maxRecordSize'> = {}): MplogMetadata {
  const envelope = JSON.parse(unwrap(native().readEnvelope(checkLog(log), optionsJson(options))));
  return { ...envelope, createdAt: envelope.createdAt === null ? null : new Date(envelope.createdAt) };
}

/**
 * The name of a `formatType`, or `unknown(3)` and so on.
 *
 * @example
 * getFormatName(1); // 'arrow'
 */
export function getFormatName(formatType: number): MplogFormat | `unknown(${number})` {
  return FORMATS[formatType] ?? `unknown(${formatType})`;
}
