import { invalidOption } from '../../errors.js';
import { isObject } from '../../json.js';

/** A primitive's name, a union with null, or any other Avro type as an object. */
export type AvroType = string | readonly AvroType[] | { type: AvroType; [attribute: string]: unknown };

export interface AvroRecord {
  type: 'record';
  name: string;
  fields: readonly { name: string; type: AvroType; [attribute: string]: unknown }[];
  [attribute: string]: unknown;
}

/** An Avro record; or its fields by name, each of which may be null: `{ ctr: 'float', recent: 'long[]' }`. */
export type LoggedFields = AvroRecord | Record<string, AvroType>;

/** `option` is the name under which the user gave the fields. */
export function recordOf(fields: LoggedFields, option: string): AvroRecord {
  if (!isObject(fields) || Object.keys(fields).length === 0)
    throw invalidOption(`${option} must give a type for each field, such as { user_id: 'long' }`);
  if (fields.type === 'record' && Array.isArray(fields.fields)) return fields as AvroRecord;
  const members = Object.entries(fields as Record<string, AvroType>);
  return { type: 'record', name: option, fields: members.map(([name, type]) => ({ name, type: nullable(type) })) };
}

function nullable(type: AvroType): AvroType {
  return Array.isArray(type) ? type : ['null', expanded(type)];
}

function expanded(type: AvroType): AvroType {
  return typeof type === 'string' && type.endsWith('[]') ? { type: 'array', items: expanded(type.slice(0, -2)) } : type;
}
