// protobuf-es as the independent implementation: random messages, and the rows that the mapping says they are.

import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import { create, createFileRegistry, fromBinary, fromJson, ScalarType, toBinary, toJson } from '@bufbuild/protobuf';
import { reflect } from '@bufbuild/protobuf/reflect';
import { FeatureSet_FieldPresence as Presence, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import * as fc from 'fast-check';

export const fixture = (name) => fileURLToPath(new URL(`../fixtures/protobuf/${name}`, import.meta.url));
export const types = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(fixture('all.binpb'))));
export const hex = (text) => new Uint8Array(Buffer.from(text.replaceAll(' ', ''), 'hex'));

const [INT64, UINT64] = [fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(0n, 2n ** 64n - 1n)];
// protobuf-es takes -0 for the default and leaves it out, and drops a byte-order mark; both are tested by hand.
const notMinusZero = (value) => !Object.is(value, -0);
const TEXT = fc
  .string({ unit: 'binary', maxLength: 5 })
  .filter((text) => !text.startsWith('\ufeff') && text !== '__proto__');
const SCALARS = {
  [ScalarType.DOUBLE]: fc.double().filter(notMinusZero),
  [ScalarType.FLOAT]: fc.float().filter(notMinusZero),
  [ScalarType.INT32]: fc.integer(),
  [ScalarType.SINT32]: fc.integer(),
  [ScalarType.SFIXED32]: fc.integer(),
  [ScalarType.UINT32]: fc.nat(2 ** 32 - 1),
  [ScalarType.FIXED32]: fc.nat(2 ** 32 - 1),
  [ScalarType.INT64]: INT64,
  [ScalarType.SINT64]: INT64,
  [ScalarType.SFIXED64]: INT64,
  [ScalarType.UINT64]: UINT64,
  [ScalarType.FIXED64]: UINT64,
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.STRING]: TEXT,
  [ScalarType.BYTES]: fc.uint8Array({ maxLength: 5 }),
};
const JSON_VALUES = fc.constantFrom(null, true, 0.1, -3, 1e300, 'é"', [], [1, [null]], {}, { a: { b: 'c' } });

const wellKnownName = (desc) =>
  desc.typeName.replace(/^google\.protobuf\.|.*/, (found) => (found === 'google.protobuf.' ? '' : '-'));

export function randomMessage(desc, depth = 0) {
  const json = { Value: JSON_VALUES, ListValue: fc.array(JSON_VALUES), Struct: fc.record({ x: JSON_VALUES }) }[
    wellKnownName(desc)
  ];
  if (json) return json.map((value) => fromJson(desc, value));
  if (wellKnownName(desc) === 'Timestamp') {
    return fc
      .tuple(fc.bigInt(-62_135_596_800n, 253_402_300_799n), fc.nat(999_999))
      .map(([seconds, micros]) => create(desc, { seconds, nanos: micros * 1000 }));
  }
  if (wellKnownName(desc) === 'Duration') {
    return fc
      .bigInt(-(10n ** 17n), 10n ** 17n)
      .map((micros) => create(desc, { seconds: micros / 1_000_000n, nanos: Number(micros % 1_000_000n) * 1000 }));
  }
  const fields = desc.fields.filter((field) => !field.message || depth < 4);
  const values = fields.map((field) => {
    const one = field.message
      ? randomMessage(field.message, depth + 1).map((message) => reflect(field.message, message))
      : field.enum
        ? fc.constantFrom(...field.enum.values.map(({ number }) => number), ...(field.enum.open ? [27] : []))
        : SCALARS[field.scalar];
    if (field.fieldKind === 'list') return fc.array(one, { maxLength: 2 });
    if (field.fieldKind === 'map') return fc.array(fc.tuple(SCALARS[field.mapKey], one), { maxLength: 3 });
    return field.presence === Presence.LEGACY_REQUIRED ? one : fc.option(one, { freq: 3 });
  });
  return fc.tuple(...values).map((chosen) => {
    const message = reflect(desc);
    for (const [index, field] of fields.entries()) {
      if (field.fieldKind === 'list') chosen[index].forEach((item) => message.get(field).add(item));
      else if (field.fieldKind === 'map') chosen[index].forEach(([key, value]) => message.get(field).set(key, value));
      else if (chosen[index] !== null) message.set(field, chosen[index]);
    }
    return message.message;
  });
}

/** What the manual says that a message decodes to. */
export function expectedRow(message, ancestors = []) {
  const { desc } = message;
  const name = wellKnownName(desc);
  if (name === 'Timestamp' || name === 'Duration')
    return message.message.seconds * 1_000_000n + BigInt(message.message.nanos / 1000);
  if (['Struct', 'Value', 'ListValue'].includes(name)) return JSON.stringify(toJson(desc, message.message));
  if (name.endsWith('Value')) return message.message.value;
  if (ancestors.filter((ancestor) => ancestor === desc).length === 3) return toBinary(desc, message.message);
  if (desc.fields.length === 0) return { _present: true };

  const column = (field) => {
    const one = (value) =>
      field.message
        ? expectedRow(value, [...ancestors, desc])
        : field.enum
          ? (field.enum.value[value]?.name ?? String(value))
          : value;
    if (field.fieldKind === 'list') return [...message.get(field)].map(one);
    if (field.fieldKind === 'map') return new Map([...message.get(field)].map(([key, value]) => [key, one(value)]));
    return message.isSet(field) || field.presence === Presence.IMPLICIT ? one(message.get(field)) : null;
  };
  return Object.fromEntries(desc.fields.map((field) => [field.name, column(field)]));
}

/** Typed arrays as plain ones, and maps in one order. */
export function comparable(value) {
  if (value === null || typeof value !== 'object') return value;
  if (value instanceof Map)
    return new Map(
      [...value].map(([key, item]) => [key, comparable(item)]).toSorted(([left], [right]) => (left < right ? -1 : 1)),
    );
  if (Symbol.iterator in value) return Array.from(value, comparable);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, comparable(item)]));
}
