import type { JobRequest } from '../job.js';
import type { JobInput } from '../native.js';
import { textEncodingOf } from '../options.js';
import { sourceOf } from './message-type.js';
import type { MessageType } from './message-type.js';
import type { ProtobufTableOptions } from './options.js';

export type Direction = 'decode' | 'encode';

/** The options of a protobuf job, as Rust spells them. */
export function protoOptions(
  direction: Direction,
  type: MessageType,
  options: ProtobufTableOptions,
): JobRequest['options'] {
  const source = sourceOf(type);
  return {
    ...options,
    ...source,
    direction,
    textEncoding: textEncodingOf(options),
    otherInputs: source.proto ? [source.proto] : [],
  };
}

export function protoRequest(
  inputs: JobInput[],
  options: JobRequest['options'],
  answer?: JobRequest['answer'],
): JobRequest {
  return { name: 'proto', inputs, options, answer };
}
