import type { Limits, ReadOptions, RunOptions } from '../options.js';

/** How a message maps to columns. `docs/protobuf.md` has the whole mapping. */
export interface ProtobufOptions extends Limits {
  /** Decodes these fields only, as paths such as `device.os`, and steps over the others. */
  fields?: readonly string[];
  /** Names columns as the `.proto` file does (the default), or in lowerCamelCase. The way back takes both. */
  names?: 'proto' | 'camel';
  /** Gives an enum as its name (the default), or as its number. The way back takes both. */
  enums?: 'name' | 'number';
  /** What a proto3 field without presence gives when it has its default: that value (the default), or null. */
  defaults?: 'value' | 'null';
  /** Of timestamps and durations. Default: `us`. */
  timeUnit?: 'us' | 'ns';
  /** How many times a type may be a struct on one path; below that it is bytes. Default: 3. */
  maxRecursion?: number;
  /** Gives an `Any` as JSON text. */
  unpackAny?: boolean;
  /** Keeps fields that the type lacks in a column `_unknown_fields`, which the way back writes again. */
  keepUnknownFields?: boolean;
  /** On the way back, leaves out of the message the columns that match no field, where they would be an error. */
  ignoreUnknownColumns?: boolean;
  /** Hears of times that lost digits. Default: `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

export type ProtobufColumnOptions = ProtobufOptions & RunOptions;

/** For messages in tables and files. */
export interface ProtobufTableOptions extends ProtobufOptions, ReadOptions {
  /** The column of the messages. Default: `value`. */
  column?: string;
  /** One column for each field, rather than one struct. */
  expanded?: boolean;
  /**
   * Where the messages are: in a table's column (the default), in a file with a varint length before each, alone in a
   * file, or after Confluent's prefix.
   */
  framing?: 'table' | 'delimited' | 'single' | 'confluent';
  /** For the prefix that `framing: 'confluent'` writes. */
  schemaId?: number;
  /** A column of text holds hex. That is usually detected. */
  hex?: boolean;
  /** A column of text holds base64. That is usually detected. */
  base64?: boolean;
}
