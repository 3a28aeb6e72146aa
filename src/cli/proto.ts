import { Option } from 'commander';
import type { Command } from 'commander';

import type { Direction } from '../protobuf/job.js';
import type { ProtobufTableOptions } from '../protobuf/options.js';
import {
  addCommonFlags,
  addLimitFlags,
  addSparkFlags,
  addTextFlags,
  choice,
  list,
  repeated,
  wholeNumber,
} from './flags.js';
import type { CommonFlags } from './flags.js';
import { addRollingFlags, decodeTopic, topicIn } from './kafka.js';
import type { TopicFlags } from './kafka.js';
import { addOutputFlags, addQuarantineFlags, outputOptions } from './output.js';
import type { OutputFlags } from './output.js';
import { Terminal } from './terminal.js';
import { counted } from '../words.js';

interface Flags extends CommonFlags, OutputFlags, TopicFlags, ProtobufTableOptions {
  proto: string;
  message: string;
  include?: string[];
}

export function addProto(program: Command): void {
  const proto = program
    .command('proto')
    .description('turns protobuf messages into tables, and back')
    .addHelpText(
      'after',
      '\nExample:\n  featureloop proto decode topic.parquet --proto event.proto --message shop.Event',
    );

  const decode = start(proto, 'decode', 'decodes messages into a table with a column for each field')
    .addOption(new Option('--hex', 'a column of text holds hex').conflicts('base64'))
    .option('--base64', 'a column of text holds base64')
    .optionsGroup('Mapping:')
    .option('--fields <a,b.c>', 'decodes these only', list)
    .addOption(choice('--names <style>', 'of the columns (default: proto)', ['proto', 'camel']))
    .addOption(choice('--enums <form>', '(default: name)', ['name', 'number']))
    .addOption(
      choice('--defaults <form>', 'for a proto3 field that has its default (default: value)', ['value', 'null']),
    )
    .option('--keep-unknown-fields', 'keeps them in a column _unknown_fields, for the way back');
  finish(decode, 'decode', [
    'proto decode topic.parquet --proto event.proto --message shop.Event -o events.parquet',
    'proto decode events.bin --framing delimited --proto event.proto --message Event --fields user_id,device.os --json',
  ]);

  const encode = start(proto, 'encode', 'encodes a table with a column for each field into messages')
    .option('--schema-id <id>', "for Confluent's prefix", wholeNumber(0, 2 ** 32 - 1))
    .optionsGroup('Mapping:')
    .option(
      '--ignore-unknown-columns',
      'leaves columns that match no field out of the message, and keeps them beside it',
    );
  finish(encode, 'encode', ['proto encode events.parquet --proto event.proto --message shop.Event -o topic.parquet']);
}

function start(proto: Command, direction: Direction, description: string): Command {
  return proto
    .command(direction)
    .description(description)
    .argument(
      '<input...>',
      `a file, a folder, a glob, or - for standard input${direction === 'decode' ? '; or kafka://HOSTS/TOPIC' : ''}`,
    )
    .optionsGroup('Messages:')
    .requiredOption('--proto <file>', 'a .proto file, or a descriptor set')
    .option('-I, --include <folder>', 'where imports are; repeatable', repeated)
    .requiredOption('--message <name>', "the type's name")
    .option('--column <name>', 'of the messages (default: value)')
    .addOption(
      choice('--framing <framing>', 'where the messages are (default: table)', [
        'table',
        'delimited',
        'single',
        'confluent',
      ]),
    );
}

function finish(command: Command, direction: Direction, examples: string[]): void {
  command
    .addOption(choice('--time-unit <unit>', 'of timestamps and durations (default: us)', ['us', 'ns']))
    .option('--max-recursion <count>', 'the times that a type is a struct on one path (default: 3)', wholeNumber(1))
    .option('--unpack-any', 'an Any is JSON text');
  addOutputFlags(command);
  addQuarantineFlags(command);
  if (direction === 'decode') addRollingFlags(command);
  addSparkFlags(command);
  addTextFlags(command);
  addLimitFlags(command);
  addCommonFlags(command, examples);
  command.action((inputs: string[], flags: Flags) =>
    Terminal.run(flags, (terminal) => convert(direction, inputs, flags, terminal)),
  );
}

async function convert(direction: Direction, inputs: string[], flags: Flags, terminal: Terminal): Promise<void> {
  const [{ runOutputJob, writeRows }, { protoOptions, protoRequest }] = await Promise.all([
    import('../job.js'),
    import('../protobuf/job.js'),
  ]);
  const output = outputOptions(
    flags,
    direction === 'encode' && (flags.framing === 'delimited' || flags.framing === 'single'),
  );
  const options = protoOptions(direction, flags, { ...flags, ...output, ...terminal.jobOptions, expanded: true });
  const url = direction === 'decode' && topicIn(inputs, flags);
  if (url) {
    return decodeTopic(url, flags, terminal, (records, file) =>
      runOutputJob(protoRequest(records, { ...options, ...file }), (piece) => terminal.print(piece)),
    );
  }
  const summary = await writeRows(
    inputs,
    options,
    (files) => protoRequest(files, options),
    (piece) => terminal.print(piece),
  );
  terminal.summarize(
    `${direction === 'decode' ? 'Decoded' : 'Encoded'} ${counted(summary.rows, 'message')}${output.output ? ` to ${output.output}` : ''}.`,
  );
}
