// Writes a few sound inputs for each fuzz target to start from, in `fuzz/corpus`.

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { encodeMplogSync, ReqSketch } from '../index.js';
import { PACKAGE_ROOT } from '../src/platform.js';
import { payloadsOf } from './payloads.js';

const schema = [
  { name: 'f0', type: 'FP32' },
  { name: 'f1', type: 'STRING' },
  { name: 'f2', type: 'INT64' },
];
const rows = [1, 2, 3].map((row) => ({ entity_id: `e${row}`, f0: row / 4, f1: 'text', f2: row }));
const logOf = (format: 'proto' | 'arrow' | 'parquet', compress = false): Uint8Array =>
  encodeMplogSync(rows, { schema, modelProxyId: 'm', version: 1, format, compress });
const fixture = (name: string): Buffer => readFileSync(join(PACKAGE_ROOT, '__test__/fixtures/mplog', name));

function sketchOf(count: number): Uint8Array {
  const sketch = new ReqSketch({ k: 4 });
  for (let value = 0; value < count; value++) sketch.add(value);
  return sketch.toBytes();
}

const SEEDS = {
  arrow_payload: payloadsOf(logOf('arrow')),
  dates: ['2025-08-15T09:30:00.123+05:30', '15/08/2025 9:30 PM', 'Fri, 15 Aug 2025 09:30:00 GMT', '1755248400000'],
  envelope: [logOf('proto'), logOf('proto', true), fixture('kafka-proto.bin')],
  frames: [fixture('framed-wrapped.log').subarray(0, 8192)],
  // The server delta-encodes its cells, and our encoder does not.
  parquet_payload: [logOf('parquet'), fixture('no-user.bin'), fixture('bfloat16-parquet.bin')].flatMap(payloadsOf),
  protobuf: [Buffer.from('0803120201023a0208014b0d010000004c6a0a2a080a060a016112010a', 'hex')],
  rows: [Buffer.from('0100010100', 'hex')],
  sketch: [0, 3, 30, 300].map(sketchOf),
};

for (const [target, seeds] of Object.entries(SEEDS)) {
  const folder = join(PACKAGE_ROOT, 'fuzz/corpus', target);
  mkdirSync(folder, { recursive: true });
  for (const [index, seed] of seeds.entries()) writeFileSync(join(folder, `seed-${index}`), seed);
}
