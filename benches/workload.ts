// The "ranking" workload: 200 features, and about 1.1 kB an entity.

import { closeSync, openSync, writeSync } from 'node:fs';

import { encodeMplogSync } from '../index.js';
import type { FeatureSchema, MplogFormat, Row } from '../index.js';
import { below, letters, random } from './random.js';

export const ENTITIES = 500;
/** One of each of five kinds. */
export const FIVE_FEATURES = ['fp32_3', 'fp16_2', 'int64_1', 'string_2', 'bool_1'];

const FRAME_BYTES = 8 << 20;
const TYPE_COUNTS = {
  FP32: 120,
  FP16: 30,
  Int32: 20,
  Int64: 10,
  Bool: 8,
  FP8E4M3: 4,
  String: 6,
  FP16Vector: 1,
  FP32Vector: 1,
};

const signed = (): number => (random() - random()) * 10;

const VALUES: Record<string, () => unknown> = {
  FP32: signed,
  FP16: signed,
  FP8E4M3: signed,
  Int32: () => below(1e4),
  Int64: () => BigInt(below(1e12)),
  Bool: () => random() < 0.5,
  String: () => letters(8 + below(17)),
  FP16Vector: () => Array.from({ length: 64 }, signed),
  FP32Vector: () => Array.from({ length: 32 }, signed),
};

export const schema: FeatureSchema = Object.entries(TYPE_COUNTS)
  .flatMap(([type, count]) =>
    Array.from({ length: count }, (_, index) => ({ name: `${type.toLowerCase()}_${index}`, type, rank: random() })),
  )
  .toSorted((left, right) => left.rank - right.rank)
  .map(({ name, type }) => ({ name, type }));

export function makeLog(entities: number, format: MplogFormat = 'proto'): Uint8Array {
  const row = (): Row =>
    Object.fromEntries([
      ['entity_id', String(1e7 + below(1e9))],
      ...schema.map(({ name, type }) => [name, VALUES[type]?.()]),
    ]);
  const options = {
    schema,
    modelProxyId: 'ranking',
    version: 1,
    format,
    userId: String(below(1e9)),
    trackingId: String(below(1e15)),
  };
  return encodeMplogSync(Array.from({ length: entities }, row), options);
}

/** Writes a `.log` file of `count` logs, going round `logs`. */
export function writeLogFile(path: string, logs: Uint8Array[], count: number): void {
  const file = openSync(path, 'w');
  const frame = Buffer.alloc(FRAME_BYTES);
  let end = 8;
  const flush = (): void => {
    frame.writeUInt32LE(FRAME_BYTES, 0);
    frame.writeUInt32LE(end - 8, 4);
    writeSync(file, frame.fill(0, end));
    end = 8;
  };
  for (let index = 0; index < count; index++) {
    const log = logs[index % logs.length] as Uint8Array;
    if (end + 12 + log.length > FRAME_BYTES) flush();
    end = frame.writeUInt32LE(8 + log.length, end);
    end = frame.writeBigUInt64LE(1_772_186_400_000_000_000n + BigInt(index), end);
    frame.set(log, end);
    end += log.length;
  }
  flush();
  closeSync(file);
}
