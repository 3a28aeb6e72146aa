// Compiles an Avro schema to a function that writes its datums.
//
// It is our own because a logged value must be exact or refused, and must take what services hold: `bigint`, typed
// arrays, `Map` and `Date`.

import { errorFromDetails, FeatureloopError, quoted } from '../../errors.js';
import { isObject } from '../../json.js';
import { native } from '../../native.js';
import type { AvroBytes } from './bytes.js';
import type { AvroRecord, AvroType } from './schema.js';

export type DatumWriter = (value: unknown, out: AvroBytes) => void;

type Attributes = Record<string, unknown>;

const PRIMITIVES: Record<string, (field: string) => DatumWriter> = {
  null: (field) => (value) => void (isNull(value) || refuse(value, 'null', field)),
  boolean: (field) => (value, out) =>
    typeof value === 'boolean' ? out.byte(value ? 1 : 0) : refuse(value, 'a boolean', field),
  int: (field) => (value, out) => {
    const number = typeof value === 'bigint' ? Number(value) : value;
    return typeof number === 'number' && (number | 0) === number ? out.long(number) : refuse(value, 'an int', field);
  },
  long: (field) => (value, out) => {
    if (Number.isSafeInteger(value)) return out.long(value as number);
    const fits = typeof value === 'bigint' && BigInt.asIntN(64, value) === value;
    return fits ? out.bigLong(value) : refuse(value, 'a long', field);
  },
  float: (field) => (value, out) => (typeof value === 'number' ? out.float(value) : refuse(value, 'a float', field)),
  double: (field) => (value, out) => (typeof value === 'number' ? out.double(value) : refuse(value, 'a double', field)),
  string: (field) => (value, out) =>
    void ((typeof value === 'string' && out.text(value)) || refuse(value, 'a string of Unicode', field)),
  bytes: (field) => (value, out) => {
    if (!(value instanceof Uint8Array)) return refuse(value, 'bytes', field);
    out.long(value.length);
    out.fixed(value);
  },
};

/** What a millisecond is in each logical type that takes a `Date`. */
const TIME_UNITS: Record<string, bigint> = {
  'timestamp-millis': 1n,
  'timestamp-micros': 1000n,
  'timestamp-nanos': 1_000_000n,
};

export function compileRecord(schema: AvroRecord): DatumWriter {
  return new Compiler().compile(schema, '');
}

class Compiler {
  /** A type is named once it is complete, so one that contains itself is unknown, as no table could hold it. */
  readonly #named = new Map<string, Attributes>();

  compile(type: unknown, field: string): DatumWriter {
    if (Array.isArray(type)) return this.#union(type, field);
    if (isObject(type)) {
      const writer = this.#complex(type, field);
      if (typeof type.name === 'string') this.#named.set(shortName(type.name), type);
      return writer;
    }
    const name = String(type);
    if (Object.hasOwn(PRIMITIVES, name)) return PRIMITIVES[name]?.(field) as DatumWriter;
    const named = this.#named.get(shortName(name));
    if (named) return this.#complex(named, field);
    throw invalid(`there is no Avro type ${quoted(name)}`, field, native().suggest(name, Object.keys(PRIMITIVES)));
  }

  #complex(type: Attributes, field: string): DatumWriter {
    switch (type.type) {
      case 'record':
        return this.#record(listOf(type, 'fields', field) as AvroRecord['fields'], field);
      case 'array':
        return array(this.compile(type.items, `${field}[]`), field);
      case 'map':
        return map(this.compile('string', field), this.compile(type.values, `${field}.value`), field);
      case 'enum': {
        const positions = new Map(listOf(type, 'symbols', field).map((symbol, position) => [symbol, position]));
        return (value, out) => out.long(positions.get(value) ?? refuse(value, "one of the enum's symbols", field));
      }
      case 'fixed':
        return (value, out) =>
          value instanceof Uint8Array && value.length === type.size
            ? out.fixed(value)
            : refuse(value, `${type.size} bytes`, field);
      default: {
        const [write, unit] = [this.compile(type.type, field), TIME_UNITS[String(type.logicalType)]];
        const isTime = (value: unknown): value is Date => value instanceof Date && !Number.isNaN(value.getTime());
        return unit ? (value, out) => write(isTime(value) ? BigInt(value.getTime()) * unit : value, out) : write;
      }
    }
  }

  #record(fields: AvroRecord['fields'], field: string): DatumWriter {
    const names = fields.map((member) => member?.name);
    if (names.some((name) => typeof name !== 'string') || new Set(names).size < names.length)
      throw invalid('each field of a record needs a name of its own', field);
    const writers = fields.map(({ name, type }) => this.compile(type, field ? `${field}.${name}` : name));
    return (value, out) => {
      if (!isObject(value) || value instanceof Map) return refuse(value, 'an object', field);
      for (let index = 0; index < names.length; index++)
        (writers[index] as DatumWriter)(value[names[index] as string], out);
    };
  }

  #union(branches: AvroType[], field: string): DatumWriter {
    const others = branches.filter((branch) => branch !== 'null');
    if (others.length !== 1 || branches.length > 2) throw invalid('a union must have one type beside null', field);
    const write = this.compile(others[0], field);
    // The bytes of the branches' positions.
    const [absent, present] = [2 * branches.indexOf('null'), 2 * branches.indexOf(others[0] as AvroType)];
    return (value, out) => {
      if (isNull(value) && absent >= 0) return out.byte(absent);
      out.byte(present);
      write(value, out);
    };
  }
}

function array(writeItem: DatumWriter, field: string): DatumWriter {
  return (value, out) => {
    if (!Array.isArray(value) && !(ArrayBuffer.isView(value) && 'length' in value))
      return refuse(value, 'a list', field);
    const items = value as ArrayLike<unknown>;
    if (items.length > 0) out.long(items.length);
    for (let index = 0; index < items.length; index++) writeItem(items[index], out);
    out.byte(0);
  };
}

function map(writeKey: DatumWriter, writeValue: DatumWriter, field: string): DatumWriter {
  return (value, out) => {
    if (!isObject(value)) return refuse(value, 'a Map or an object', field);
    const entries = value instanceof Map ? [...value] : Object.entries(value);
    if (entries.length > 0) out.long(entries.length);
    for (const [key, member] of entries) {
      writeKey(key, out);
      writeValue(member, out);
    }
    out.byte(0);
  };
}

function listOf(type: Attributes, attribute: string, field: string): unknown[] {
  const list = type[attribute];
  if (Array.isArray(list)) return list;
  throw invalid(`the ${type.type} has no list of ${attribute}`, field);
}

function shortName(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}

function isNull(value: unknown): boolean {
  return value === null || value === undefined;
}

function invalid(reason: string, field: string, hint?: string): FeatureloopError {
  return errorFromDetails({ code: 'INVALID_SCHEMA', reason, place: field ? { field } : {}, hint });
}

function refuse(value: unknown, expected: string, field: string): never {
  const isPlain = value === null || (typeof value !== 'object' && typeof value !== 'function');
  const shown = typeof value === 'string' ? quoted(value) : isPlain ? String(value) : 'the value';
  const hint = Number.isInteger(value) && expected === 'a long' ? 'Beyond 2^53, pass a bigint.' : undefined;
  throw new FeatureloopError({
    code: 'INVALID_INPUT',
    reason: `${shown} is not ${expected}`,
    place: field ? { field } : {},
    hint,
  });
}
