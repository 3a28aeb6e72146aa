// The rival: what a service would write by hand. It decodes the workload's types, from packed rows, into the same columns.

import type { FeatureSchema } from '../index.js';

type Values = Float32Array | Int32Array | BigInt64Array | unknown[];

function floatTable(exponentBits: number, fractionBits: number): Float32Array {
  const bias = 2 ** (exponentBits - 1) - 1;
  return Float32Array.from({ length: 2 ** (1 + exponentBits + fractionBits) }, (_, code) => {
    const [exponent, fraction] = [
      (code >> fractionBits) % 2 ** exponentBits,
      (code % 2 ** fractionBits) / 2 ** fractionBits,
    ];
    const magnitude = exponent === 0 ? fraction * 2 ** (1 - bias) : (1 + fraction) * 2 ** (exponent - bias);
    return code >> (exponentBits + fractionBits) ? -magnitude : magnitude;
  });
}

// The workload has no NaN or infinity, so the tables leave those out.
const [FP16, FP8] = [floatTable(5, 10), floatTable(4, 3)];
const TYPES = ['FP32', 'FP16', 'Int32', 'Int64', 'Bool', 'FP8E4M3', 'String', 'FP16Vector', 'FP32Vector'];
const ARRAYS = [Float32Array, Float32Array, Int32Array, BigInt64Array, Array, Float32Array, Array, Array, Array];

export class DataViewDecoder {
  readonly #kinds: number[];

  constructor(schema: FeatureSchema) {
    this.#kinds = schema.map(({ type }) => TYPES.indexOf(type));
  }

  decode(log: Uint8Array): { ids: string[]; columns: Values[] } {
    const bytes = Buffer.from(log.buffer, log.byteOffset, log.length);
    const view = new DataView(log.buffer, log.byteOffset, log.length);
    const { ids, rowStarts } = readEnvelope(bytes);
    const kinds = this.#kinds;
    const columns = kinds.map((kind) => new (ARRAYS[kind] as ArrayConstructor)(rowStarts.length) as unknown[]);
    for (let row = 0; row < rowStarts.length; row++) {
      let at = (rowStarts[row] as number) + 1;
      for (let feature = 0; feature < kinds.length; feature++) {
        const column = columns[feature] as unknown[];
        switch (kinds[feature]) {
          case 0:
            column[row] = view.getFloat32(at, true);
            at += 4;
            break;
          case 1:
            column[row] = FP16[view.getUint16(at, true)];
            at += 2;
            break;
          case 2:
            column[row] = view.getInt32(at, true);
            at += 4;
            break;
          case 3:
            column[row] = view.getBigInt64(at, true);
            at += 8;
            break;
          case 4:
            column[row] = view.getUint8(at++) !== 0;
            break;
          case 5:
            column[row] = FP8[view.getUint8(at++)];
            break;
          default: {
            const [start, end] = [at + 2, at + 2 + view.getUint16(at, true)];
            column[row] =
              kinds[feature] === 6
                ? bytes.toString('utf8', start, end)
                : readVector(view, start, end, kinds[feature] === 7);
            at = end;
          }
        }
      }
    }
    return { ids, columns };
  }
}

function readVector(view: DataView, start: number, end: number, isHalf: boolean): Float32Array {
  const vector = new Float32Array((end - start) / (isHalf ? 2 : 4));
  for (let index = 0; index < vector.length; index++) {
    vector[index] = isHalf
      ? (FP16[view.getUint16(start + 2 * index, true)] as number)
      : view.getFloat32(start + 4 * index, true);
  }
  return vector;
}

function readEnvelope(bytes: Buffer): { ids: string[]; rowStarts: number[] } {
  const [ids, rowStarts]: [string[], number[]] = [[], []];
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = bytes[at++] as number;
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  };
  while (at < bytes.length) {
    const field = varint() >> 3;
    const end = varint() + at;
    if (field === 4) ids.push(bytes.toString('utf8', at, end));
    if (field === 5) {
      varint();
      varint();
      rowStarts.push(at);
    }
    at = end;
  }
  return { ids, rowStarts };
}
