// Decoding into tables in memory.

import { unlessAborted } from '../abort.js';
import { withInputs } from '../input.js';
import type { TableInput } from '../input.js';
import { native, optionsJson, unwrap } from '../native.js';
import { collectTable, streamInput } from '../table/table.js';
import type { Table } from '../table/table.js';
import { checkLog, MplogDecoder } from './decoder.js';
import { decodeRequester } from './jobs.js';
import { nativeOptions } from './options.js';
import type { DecodeMplogOptions, DecodeMplogTableOptions } from './options.js';
import { openSchemaSource } from './schema-source.js';

/**
 * Decodes one log, bare or from Kafka, compressed or not, into `entity_id` and its features. For many logs of one
 * model, an `MplogDecoder` is quicker.
 *
 * @example
 * const table = await decodeMplog(await readFile('request.bin'), { schema: 'schemas' });
 * console.log(table.rows());
 */
export async function decodeMplog(log: Uint8Array, options: DecodeMplogOptions = {}): Promise<Table> {
  const json = optionsJson(nativeOptions(options));
  const source = await openSchemaSource(options);
  let schema = source.only;
  if (!schema) {
    const identity = await unlessAborted(native().identifyLog(checkLog(log), json), options.signal);
    const { modelProxyId, version } = JSON.parse(unwrap(identity));
    schema = await source.get(modelProxyId, version);
  }
  return new MplogDecoder(schema, options).decode(log, options);
}

/**
 * Decodes logs, log files or log tables into one table in memory, with a row for each entity. Models and versions may
 * be mixed; their columns are united by name.
 *
 * @example
 * const table = await decodeMplogTable('lake/year=2025/month=8', { features: ['ctr'] });
 */
export async function decodeMplogTable(input: TableInput, options: DecodeMplogTableOptions = {}): Promise<Table> {
  const request = await decodeRequester(options);
  return withInputs(input, options.signal, (inputs) => collectTable(request(inputs)));
}

/**
 * Like `decodeMplogTable`, but gives the rows a few thousand at a time, as they are pulled, in bounded memory.
 *
 * The tables all have the same columns, unless the input is an async iterable. That may never end, so each of its items
 * is decoded as it comes, with the columns of its own schemas and a numbered quarantine file of its own.
 *
 * @example
 * for await (const table of decodeMplogStream('logs/ranker')) total += table.numRows;
 */
export async function* decodeMplogStream(
  input: TableInput,
  options: DecodeMplogTableOptions = {},
): AsyncGenerator<Table, void> {
  yield* streamInput(input, options, await decodeRequester(options));
}
