import { unlessAborted } from '../abort.js';
import { throwIfCancelled } from '../errors.js';
import { native, optionsJson, unwrap } from '../native.js';
import type { DecodedMessage, NativeDecoder } from '../native.js';
import { IpcBatch, IpcSchema } from '../table/ipc.js';
import { Table } from '../table/table.js';
import { nativeOptions } from './options.js';
import type { MplogDecoderOptions } from './options.js';
import { featurePairs, toSchema } from './schema.js';
import type { FeatureSchema } from './schema.js';

/**
 * A decoder bound to one schema, for services: it compiles the schema once, and keeps its buffers between logs. It
 * reads every log with that schema, so keep one for each model and version; `getMplogMetadata` tells a log's.
 *
 * @example
 * const decoder = new MplogDecoder(await getFeatureSchema('ranker', 3), { features: ['ctr', 'price'] });
 * const table = decoder.decodeSync(message.value);
 */
export class MplogDecoder {
  readonly #native: NativeDecoder;
  /** For bare logs and for wrapped ones, which add `created_at`. */
  readonly #schemas: [bare?: IpcSchema, wrapped?: IpcSchema] = [];

  constructor(schema: FeatureSchema, options: MplogDecoderOptions = {}) {
    // The schema stands in for the version, so that a log with no metadata is read in the format that it shows.
    const json = optionsJson({ ...nativeOptions(options), version: 0 });
    this.#native = unwrap(native().createDecoder(JSON.stringify(featurePairs(toSchema(schema))), json));
  }

  /** Decodes a log on this thread, which for a usual one is quicker than handing it to another. */
  decodeSync(log: Uint8Array): Table {
    return this.#table(unwrap(this.#native.decodeSync(checkLog(log))));
  }

  /** Decodes a log off the event loop. Its bytes are not copied, so leave them as they are until the work ends. */
  async decode(log: Uint8Array, { signal }: { signal?: AbortSignal } = {}): Promise<Table> {
    throwIfCancelled(signal);
    return this.#table(unwrap(await unlessAborted(this.#native.decode(checkLog(log)), signal)));
  }

  #table(decoded: DecodedMessage): Table {
    const isWrapped = Array.isArray(decoded);
    const schema = (this.#schemas[isWrapped ? 1 : 0] ??= new IpcSchema(unwrap(this.#native.schema(isWrapped))));
    return new Table(schema, [new IpcBatch(isWrapped ? decoded[0] : decoded)]);
  }
}

export function checkLog(log: Uint8Array): Uint8Array {
  if (!ArrayBuffer.isView(log) || log.BYTES_PER_ELEMENT !== 1)
    throw new TypeError('A log is a Uint8Array or a Buffer.');
  return log;
}
