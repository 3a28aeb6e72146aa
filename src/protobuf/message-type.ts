// The ways to name a message type, and what Rust needs to load each.

import { invalidOption } from '../errors.js';
import { pathOf } from '../input.js';
import { describeProtobufEs, isProtobufEs } from './protobuf-es.js';
import { describeProtobufJs, isProtobufJs } from './protobuf-js.js';

/** A message type in a schema. */
export interface MessageInSchema {
  /** The path of a `.proto` file or of a `FileDescriptorSet`, or the bytes of either. */
  proto?: string | URL | Uint8Array;
  /** `.proto` text, in place of `proto`. */
  protoText?: string;
  /** The folders in which imports are looked for, before the file's own and the working one. */
  include?: readonly string[];
  /** The type's full name, or any ending of it that is unique. */
  message: string;
}

/**
 * A message type: one in a schema, a protobuf-es schema such as `UserSchema`, or a protobuf.js `Type`. The `Sync`
 * functions compile it once for as long as the same object is passed.
 */
export type MessageType =
  | MessageInSchema
  | { readonly kind: 'message'; readonly typeName: string }
  | { readonly fullName: string; readonly fieldsArray: readonly unknown[] };

export function nameOf(type: MessageType | string): string {
  if (typeof type === 'string') return type.replace(/^\./, '');
  return nameOf('typeName' in type ? type.typeName : 'fullName' in type ? type.fullName : type.message);
}

/** The options that make Rust load the type. */
export function sourceOf(type: MessageType): Record<string, unknown> {
  if (typeof type === 'object' && type !== null) {
    if (isProtobufEs(type)) return { descriptorJson: describeProtobufEs(type), message: nameOf(type) };
    if (isProtobufJs(type)) return { descriptorJson: describeProtobufJs(type), message: nameOf(type) };
    const { proto, protoText, include, message } = type as MessageInSchema;
    const content = protoText ?? (proto instanceof Uint8Array ? proto : undefined);
    if (message && content !== undefined)
      return { protoBytes: Buffer.from(content).toString('base64'), include, message };
    if (message && proto) return { proto: pathOf(proto as string | URL), include, message };
  }
  throw invalidOption('the message type is not { proto, message }, a protobuf-es 2 schema or a protobuf.js Type');
}
