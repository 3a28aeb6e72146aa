// Turns whatever stands for a table into the inputs of a job.

import { createReadStream, statSync } from 'node:fs';
import { unescape } from 'node:querystring';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';

import { FeatureloopError, fileError, invalidOption, throwIfCancelled } from './errors.js';
import type { JobInput } from './native.js';
import type { Row } from './table/types.js';

/** A path, a glob or `-`; a file's bytes; or anything that has `toIPC()`, as a `Table` does. */
type WholeTable = string | URL | Uint8Array | { toIPC(): Uint8Array };

/**
 * A table: a path, folder or glob, the bytes of a file (Arrow IPC, for one), a `Table`, or row objects. An array or
 * another iterable, async or not, holds any number of these. A Node stream of bytes is one file.
 */
export type TableInput = WholeTable | Iterable<TablePart> | AsyncIterable<TablePart>;

type TablePart = WholeTable | Row | readonly Row[];

const ROWS_PER_BATCH = 4096;

/** Calls `use` with all of `input` at once. What only comes once is first saved to temporary files. */
export async function withInputs<T>(
  input: TableInput,
  signal: AbortSignal | undefined,
  use: (inputs: JobInput[]) => Promise<T>,
): Promise<T> {
  const spool = new Spool(signal);
  try {
    return await use(await allParts(input, spool));
  } finally {
    await spool.remove();
  }
}

export interface Gathered {
  inputs: JobInput[];
  /** For each input, the name of its table. */
  inputNames: string[];
}

/** `withInputs` for a job that reads several tables. */
export async function withNamedInputs<T>(
  tables: object,
  signal: AbortSignal | undefined,
  use: (gathered: Gathered) => Promise<T>,
): Promise<T> {
  const named = new NamedInputs(signal);
  try {
    return await use(await named.gather(tables));
  } finally {
    await named.remove();
  }
}

/** The inputs of a job that reads several tables. */
export class NamedInputs {
  readonly #spool: Spool;

  constructor(signal: AbortSignal | undefined) {
    this.#spool = new Spool(signal);
  }

  /** Takes tables by name, and leaves out those that are undefined. */
  async gather(tables: object): Promise<Gathered> {
    const [inputs, inputNames] = [[] as JobInput[], [] as string[]];
    for (const [name, table] of Object.entries(tables).filter(([, value]) => value !== undefined)) {
      for (const part of await allParts(table, this.#spool)) {
        // "the rows" would not say which table's they are.
        inputs.push(part.pieces ? { ...part, name: `${name} (${part.name})` } : part);
        inputNames.push(name);
      }
    }
    return { inputs, inputNames };
  }

  /** Removes the temporary files. */
  remove(): Promise<void> {
    return this.#spool.remove();
  }
}

async function allParts(input: TableInput, spool: Spool): Promise<JobInput[]> {
  const inputs: JobInput[] = [];
  for await (const part of partsOf(input, spool)) {
    inputs.push(part.pieces && isOpenEnded(input) ? await spool.save(part.name, part.pieces) : part);
  }
  return inputs;
}

/** Yields the inputs of one job; or for an async iterable, which may never end, of a job for each of its items. */
export async function* inputGroups(input: TableInput, signal: AbortSignal | undefined): AsyncGenerator<JobInput[]> {
  const spool = new Spool(signal);
  try {
    const inputs: JobInput[] = [];
    for await (const part of partsOf(input, spool)) {
      if (isOpenEnded(input)) yield [part];
      else inputs.push(part);
    }
    if (!isOpenEnded(input)) yield inputs;
  } finally {
    await spool.remove();
  }
}

export function isOpenEnded(input: TableInput): boolean {
  return typeof input === 'object' && Symbol.asyncIterator in input && !isByteStream(input);
}

async function* partsOf(input: TableInput, spool: Spool): AsyncGenerator<JobInput> {
  if (isByteStream(input)) return yield await spool.save('the stream', input);
  if (isWhole(input)) return yield await wholeTable(input, 'the input', spool);
  if (typeof input !== 'object' || input === null || !(Symbol.iterator in input || Symbol.asyncIterator in input)) {
    throw invalidOption('the input is not a path, bytes, a Table, or an iterable of those or of rows');
  }

  let [rows, count] = [[] as Row[], 0];
  const takeRows = async (): Promise<JobInput> => {
    const { rowsToIPC } = await import('./table/from-rows.js');
    const [taken, first] = [rows, count - rows.length + 1];
    rows = [];
    return { name: first === 1 ? 'the rows' : `the rows from item ${first} on`, pieces: [rowsToIPC(taken)] };
  };
  for await (const part of input) {
    throwIfCancelled(spool.signal);
    if (isWhole(part) || Array.isArray(part)) {
      if (rows.length > 0) yield await takeRows();
      const name = `item ${++count} of the input`;
      yield isWhole(part)
        ? await wholeTable(part, name, spool)
        : { name, pieces: [(await import('./table/from-rows.js')).rowsToIPC(part as Row[])] };
    } else {
      rows.push(part as Row);
      count++;
      // Rows that are all in memory stay together, so that all of them decide each column's type.
      if (rows.length === ROWS_PER_BATCH && !Array.isArray(input)) yield await takeRows();
    }
  }
  if (rows.length > 0) yield await takeRows();
}

function isWhole(value: unknown): value is WholeTable {
  const hasIPC = typeof (value as { toIPC?: unknown } | null)?.toIPC === 'function';
  return typeof value === 'string' || value instanceof URL || ArrayBuffer.isView(value) || hasIPC;
}

function isByteStream(value: unknown): value is Readable {
  return (value as Partial<Readable> | null)?.readableObjectMode === false;
}

async function wholeTable(table: WholeTable, name: string, spool: Spool): Promise<JobInput> {
  if (ArrayBuffer.isView(table))
    return { name, pieces: [new Uint8Array(table.buffer, table.byteOffset, table.byteLength)] };
  if (typeof table !== 'string' && !(table instanceof URL)) return { name, pieces: piecesOf(table) };
  const path = pathOf(table);
  if (path.startsWith('kafka://'))
    throw invalidOption(
      'a topic has no end, and is no input here',
      'readKafka gives its records as a stream of tables.',
    );
  if (path === '-') return spool.save('standard input', process.stdin);
  return isPipe(path) ? spool.save(path, createReadStream(path)) : { name: path };
}

/** The method by which a `Table` gives its IPC messages uncopied. */
export const IPC_MESSAGES = Symbol('IPC messages');

export function piecesOf(table: { toIPC(): Uint8Array; [IPC_MESSAGES]?(): Uint8Array[] }): Uint8Array[] {
  return table[IPC_MESSAGES]?.() ?? [table.toIPC()];
}

export function pathOf(location: string | URL): string {
  const text = String(location);
  if (text.startsWith('file://')) return fileURLToPath(text);
  // A URL object has encoded its key, and text has it as it is.
  return typeof location === 'string' ? text : unescape(text);
}

function isPipe(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isFIFO() || stats.isSocket();
  } catch {
    // It may be a glob; if it is nothing, the job says so.
    return false;
  }
}

/** Temporary files for input that can be read only once, since a job may need two passes or a file's end first. */
class Spool {
  #folder: string | undefined;
  #count = 0;

  constructor(readonly signal: AbortSignal | undefined) {}

  async save(name: string, chunks: Readable | Uint8Array[]): Promise<JobInput> {
    const [{ mkdtemp, writeFile }, { tmpdir }, { addAbortSignal }] = await Promise.all([
      import('node:fs/promises'),
      import('node:os'),
      import('node:stream'),
    ]);
    try {
      this.#folder ??= await mkdtemp(`${tmpdir()}/featureloop-`);
      const spooledPath = `${this.#folder}/${this.#count++}`;
      await writeFile(
        spooledPath,
        this.signal && !Array.isArray(chunks) ? addAbortSignal(this.signal, chunks) : chunks,
      );
      return { name, spooledPath };
    } catch (cause) {
      throwIfCancelled(this.signal);
      throw cause instanceof FeatureloopError ? cause : fileError('cannot save it to a temporary file', name, cause);
    }
  }

  async remove(): Promise<void> {
    if (this.#folder) await (await import('node:fs/promises')).rm(this.#folder, { recursive: true, force: true });
  }
}
