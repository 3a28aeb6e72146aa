// A protobuf.js type as a FileDescriptorSet in JSON form. It is read by its shape, so the library is no dependency.
//
// protobuf.js forgets which file a type came from. So all types go in one file, where packages become messages with
// no fields, which leaves every full name as it was.

import { FeatureloopError } from '../errors.js';

interface Reflected {
  name: string;
  fullName: string;
  parent: Reflected | null;
  /** Of an enum. */
  values?: Record<string, number>;
  fieldsArray?: Field[];
  oneofsArray?: { name: string }[];
  _edition?: string | null;
}

interface Field {
  name: string;
  /** As in the `.proto` file, where `name` is in camel case. Older versions do not keep it. */
  protoName?: string;
  id: number;
  type: string;
  keyType?: string;
  repeated: boolean;
  required: boolean;
  packed: boolean;
  delimited?: boolean;
  declaringField?: unknown;
  partOf: { name: string } | null;
  resolve(): { resolvedType: Reflected | null };
}

interface MessageProto {
  name: string;
  field: object[];
  nestedType: MessageProto[];
  enumType: object[];
  oneofDecl?: object[];
  options?: object;
}

const WELL_KNOWN_FILES = ['any', 'duration', 'empty', 'field_mask', 'struct', 'timestamp', 'wrappers'].map(
  (name) => `google/protobuf/${name}.proto`,
);

export function isProtobufJs(type: object): type is Reflected {
  return 'fieldsArray' in type && 'fullName' in type;
}

export function describeProtobufJs(root: Reflected): unknown {
  const top = emptyMessage('');
  const messages = new Map<Reflected, MessageProto>();
  const messageOf = (type: Reflected | null): MessageProto => {
    if (!type?.parent && type !== root) return top;
    const known = messages.get(type);
    if (known) return known;
    const message = emptyMessage(type.name);
    messages.set(type, message);
    messageOf(type.parent).nestedType.push(message);
    return message;
  };

  const types = new Set([root]);
  for (const type of types) {
    if (type.fullName.startsWith('.google.protobuf.')) {
      types.delete(type);
    } else if (type.values) {
      const value = Object.entries(type.values).map(([name, number]) => ({ name, number }));
      messageOf(type.parent).enumType.push({ name: type.name, value, options: { allowAlias: true } });
    } else {
      const fields = (type.fieldsArray ?? []).filter((field) => !field.declaringField);
      describeFields(type, fields, messageOf(type));
      fields.map((field) => field.resolve().resolvedType).forEach((used) => used && types.add(used));
    }
  }
  const file = {
    name: 'protobuf.js',
    syntax: syntaxOf(types),
    dependency: WELL_KNOWN_FILES,
    messageType: top.nestedType,
    enumType: top.enumType,
  };
  return { file: [file] };
}

function emptyMessage(name: string): MessageProto {
  return { name, field: [], nestedType: [], enumType: [] };
}

/** proto3's `optional` shows as a oneof with one member, which gives it presence here too. */
function describeFields(type: Reflected, fields: Field[], message: MessageProto): void {
  const oneofs = type.oneofsArray ?? [];
  message.oneofDecl = oneofs.map(({ name }) => ({ name }));
  message.field = fields.map((field) => {
    const { id: number, repeated, required, partOf, keyType } = field;
    const [name, label] = [
      field.protoName ?? field.name,
      repeated || keyType ? 'LABEL_REPEATED' : required ? 'LABEL_REQUIRED' : 'LABEL_OPTIONAL',
    ];
    if (!keyType) {
      const options = repeated ? { packed: field.packed && isPackable(field) } : undefined;
      return {
        name,
        number,
        label,
        options,
        oneofIndex: partOf ? oneofs.indexOf(partOf) : undefined,
        ...typeOf(field),
      };
    }
    const parts = [
      { name: 'key', number: 1, type: `TYPE_${keyType.toUpperCase()}` },
      { name: 'value', number: 2, ...typeOf(field) },
    ];
    const entry = {
      ...emptyMessage(`Map${number}Entry`),
      field: parts.map((part) => ({ ...part, label: 'LABEL_OPTIONAL' })),
      options: { mapEntry: true },
    };
    message.nestedType.push(entry);
    return {
      name,
      number,
      label,
      type: 'TYPE_MESSAGE',
      typeName: `.${type.fullName.replace(/^\./, '')}.${entry.name}`,
    };
  });
}

function typeOf(field: Field): { type: string; typeName?: string } {
  const { resolvedType } = field.resolve();
  if (!resolvedType) return { type: `TYPE_${field.type.toUpperCase()}` };
  return {
    type: resolvedType.values ? 'TYPE_ENUM' : field.delimited ? 'TYPE_GROUP' : 'TYPE_MESSAGE',
    typeName: resolvedType.fullName,
  };
}

function isPackable(field: Field): boolean {
  return !/STRING|BYTES|MESSAGE|GROUP/.test(typeOf(field).type);
}

function syntaxOf(types: Set<Reflected>): string {
  // oxlint-disable-next-line no-underscore-dangle -- protobuf.js has no public name for it.
  const editionOf = (type: Reflected | null): string => (type ? (type._edition ?? editionOf(type.parent)) : 'proto3');
  const [syntax = 'proto3', other] = new Set([...types].map(editionOf));
  if (other === undefined) return syntax.startsWith('proto') ? syntax : 'editions';
  const reason = `the protobuf.js type mixes ${syntax} and ${other}`;
  throw new FeatureloopError({ code: 'INVALID_DESCRIPTOR', reason, hint: 'Pass its .proto file instead.' });
}
