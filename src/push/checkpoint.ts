// How far a push has come.

import { FeatureloopError } from '../errors.js';
import { isObject } from '../json.js';
import type { StorageOptions } from '../options.js';
import { readSmallFile, removeFile, writeSmallFile } from '../storage.js';

const VERSION = 1;

export interface Mark {
  /** The cluster and the topic, and for a backfill its range. */
  target: string;
  day?: string;
  /** Of the messages, which a run that resumes must have too. */
  fingerprint: string;
  /** Those before this count have all been acknowledged. */
  messages: number;
}

export class Checkpoint {
  #saving = Promise.resolve();

  private constructor(
    readonly file: string,
    readonly earlier: Mark | undefined,
    readonly access: StorageOptions,
  ) {}

  static async open(file: string, { storageOptions }: StorageOptions): Promise<Checkpoint> {
    // With no signal: a push that is cancelled must still save how far it came.
    const access = { storageOptions };
    const text = (await readSmallFile(file, access))?.toString();
    if (text === undefined) return new Checkpoint(file, undefined, access);
    const json: unknown = await new Response(text).json().catch(() => undefined);
    if (
      isObject(json) &&
      json.checkpointVersion === VERSION &&
      Number.isSafeInteger(json.messages) &&
      Number(json.messages) >= 0
    )
      return new Checkpoint(file, json as unknown as Mark, access);
    const hint = 'Name another with --checkpoint.';
    throw new FeatureloopError({
      code: 'OUTPUT_REFUSED',
      reason: 'this is no checkpoint that this version wrote',
      place: { file },
      hint,
    });
  }

  /** Saves happen in the order of the calls. */
  save(mark: Mark): Promise<void> {
    const write = (): Promise<void> =>
      writeSmallFile(this.file, `${JSON.stringify({ checkpointVersion: VERSION, ...mark })}\n`, this.access);
    return (this.#saving = this.#saving.then(write, write));
  }

  remove(): Promise<void> {
    return removeFile(this.file, this.access);
  }
}
