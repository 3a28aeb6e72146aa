// The conversions for those who register no functions of their own.

import type { TableInput } from '../input.js';
import type { Table } from '../table/table.js';
import type { Column, Row } from '../table/types.js';
import { MessageConverter } from './converter.js';
import type { Values } from './converter.js';
import type { MessageType } from './message-type.js';
import type { ProtobufColumnOptions, ProtobufOptions, ProtobufTableOptions } from './options.js';

const converter = new MessageConverter();

/**
 * Decodes a column of messages into a column of structs. A null message is a null row.
 *
 * @example
 * const events = await fromProtobuf(table.column('value'), { proto: 'event.proto', message: 'shop.Event' });
 */
export function fromProtobuf<T = Row>(
  messages: Values<Uint8Array>,
  type: MessageType,
  options?: ProtobufColumnOptions,
): Promise<Column<T>> {
  return converter.fromProtobuf(messages, type, options);
}

/**
 * Encodes a column of structs, or row objects, into a column of messages. A null leaves its field unset.
 *
 * @example
 * const messages = await toProtobuf([{ user_id: 7n, kind: 'CLICK' }], EventSchema);
 */
export function toProtobuf(
  values: Values<unknown>,
  type: MessageType,
  options?: ProtobufColumnOptions,
): Promise<Column<Uint8Array>> {
  return converter.toProtobuf(values, type, options);
}

/**
 * Like `fromProtobuf`, on this thread, for a few messages.
 *
 * @example
 * const [event] = fromProtobufSync([request.body], EventSchema);
 */
export function fromProtobufSync<T = Row>(
  messages: Values<Uint8Array>,
  type: MessageType,
  options?: ProtobufOptions,
): Column<T> {
  return converter.fromProtobufSync(messages, type, options);
}

/**
 * Like `toProtobuf`, on this thread, for a few messages.
 *
 * @example
 * const [bytes] = toProtobufSync([event], EventSchema);
 */
export function toProtobufSync(
  values: Values<unknown>,
  type: MessageType,
  options?: ProtobufOptions,
): Column<Uint8Array> {
  return converter.toProtobufSync(values, type, options);
}

/**
 * Decodes a table's `value` column into a struct, or with `expanded` into a column for each field. Other columns are kept.
 *
 * @example
 * const events = await tableFromProtobuf('topic.parquet', EventSchema, { expanded: true, fields: ['user_id', 'device.os'] });
 */
export function tableFromProtobuf(
  input: TableInput,
  type: MessageType,
  options?: ProtobufTableOptions,
): Promise<Table> {
  return converter.tableFromProtobuf(input, type, options);
}

/**
 * Encodes a table's `value` struct, or with `expanded` its columns, into a binary `value`. Other columns are kept.
 *
 * @example
 * const messages = await tableToProtobuf(events, EventSchema, { expanded: true });
 */
export function tableToProtobuf(input: TableInput, type: MessageType, options?: ProtobufTableOptions): Promise<Table> {
  return converter.tableToProtobuf(input, type, options);
}
