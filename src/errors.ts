/** What went wrong. A code never changes its meaning; `docs/errors.md` describes each. */
export type ErrorCode =
  | 'INVALID_OPTION'
  | 'INPUT_NOT_FOUND'
  | 'INVALID_INPUT'
  | 'AMBIGUOUS_INPUT'
  | 'TYPE_CONFLICT'
  | 'LIMIT_EXCEEDED'
  | 'OUTPUT_REFUSED'
  | 'IO'
  | 'CANCELLED'
  | 'INTERNAL'
  | 'INVALID_SCHEMA'
  | 'SCHEMA_FETCH_FAILED'
  | 'SCHEMA_NOT_FOUND'
  | 'DECODE_FAILED'
  | 'INVALID_FORMAT'
  | 'INVALID_PROTOBUF'
  | 'INVALID_DESCRIPTOR'
  | 'INVALID_MESSAGE'
  | 'INVALID_JOIN'
  | 'INVALID_METADATA'
  | 'METADATA_FETCH_FAILED'
  | 'KAFKA_FAILED'
  | 'SPARK_FAILED';

export type Place = Pick<
  FeatureloopError,
  'file' | 'line' | 'row' | 'column' | 'frame' | 'log' | 'entity' | 'entityId' | 'feature' | 'field' | 'byte'
>;

export interface ErrorDetails {
  code: ErrorCode;
  /** A clause that follows the place: it starts in lower case and has no full stop. */
  reason: string;
  place?: Place;
  hint?: string;
  cause?: unknown;
  status?: number;
}

/**
 * Any failure that featureloop reports. The message names the place, the cause and what to try, and the fields hold
 * the same as data. Lines, rows, frames, logs and entities count from 1, and bytes from 0.
 *
 * @example
 * try {
 *   await decodeMplogTable('logs/');
 * } catch (error) {
 *   if (error instanceof FeatureloopError) console.error(error.code, error.file, error.reason);
 * }
 */
export class FeatureloopError extends Error {
  readonly code: ErrorCode;
  /** The cause in words, without the place and the hint. */
  readonly reason: string;
  /** What to try. */
  declare readonly hint?: string;
  declare readonly file?: string;
  declare readonly line?: number;
  declare readonly row?: number;
  declare readonly column?: string;
  declare readonly frame?: number;
  /** The log's count in its file. */
  declare readonly log?: number;
  /** The entity's count in its log. */
  declare readonly entity?: number;
  declare readonly entityId?: string;
  declare readonly feature?: string;
  /** A path in a message, a logged value or a join, such as `items[2].price`. */
  declare readonly field?: string;
  /** An offset into the row or cell of `entity`; with no entity, into the log; with no log, into the file. */
  declare readonly byte?: number;

  /** @internal */
  constructor({ code, reason, place = {}, hint, cause }: ErrorDetails) {
    const sentence = [describePlace(place), `${reason.replace(/\.$/, '')}.`].filter(Boolean).join(': ');
    const options = cause === undefined ? {} : { cause: typeof cause === 'string' ? new Error(cause) : cause };
    super(hint ? `${sentence} ${hint}` : sentence, options);
    // Code that handles an aborted `fetch` or timer looks for this name.
    this.name = code === 'CANCELLED' ? 'AbortError' : new.target.name;
    this.code = code;
    this.reason = reason;
    Object.assign(this, place, hint && { hint });
  }
}

/**
 * A failure that has to do with inference logs or their schemas.
 *
 * @example
 * if (error instanceof InferenceLoggingError) metrics.increment(`bad_logs.${error.code}`);
 */
export class InferenceLoggingError extends FeatureloopError {}

/**
 * The registry could not be reached, or refused the request. It answers 400 for an unknown model or version.
 *
 * @example
 * if (error instanceof SchemaFetchError && error.status === 400) console.error('Is the model registered?');
 */
export class SchemaFetchError extends InferenceLoggingError {
  /** The HTTP status, when an answer came. */
  readonly status: number | undefined;

  /** @internal */
  constructor(details: ErrorDetails) {
    super(details);
    this.status = details.status;
  }
}

/**
 * The schema is empty, or the schema folder has none for the model and version.
 *
 * @example
 * if (error instanceof SchemaNotFoundError) console.error(error.reason);
 */
export class SchemaNotFoundError extends InferenceLoggingError {}

/**
 * A log's values do not fit its schema.
 *
 * @example
 * if (error instanceof DecodeError) console.error(error.entityId, error.feature, error.byte);
 */
export class DecodeError extends InferenceLoggingError {}

/**
 * A frame, a payload or its compression is damaged, or the metadata names another format than the payload has.
 *
 * @example
 * if (error instanceof FormatError) console.error(error.file, error.frame);
 */
export class FormatError extends InferenceLoggingError {}

/**
 * A log's envelope is not valid protobuf.
 *
 * @example
 * if (error instanceof ProtobufError) console.error(`Not a log, from byte ${error.byte}`);
 */
export class ProtobufError extends InferenceLoggingError {}

const CLASSES: Partial<Record<ErrorCode, typeof FeatureloopError>> = {
  INVALID_SCHEMA: InferenceLoggingError,
  SCHEMA_FETCH_FAILED: SchemaFetchError,
  SCHEMA_NOT_FOUND: SchemaNotFoundError,
  DECODE_FAILED: DecodeError,
  INVALID_FORMAT: FormatError,
  INVALID_PROTOBUF: ProtobufError,
};

export function errorFromDetails(details: ErrorDetails): FeatureloopError {
  return new (CLASSES[details.code] ?? FeatureloopError)(details);
}

/** The same failure at another place. It is a copy, since callers that share one fetch share its error. */
export function relocated(error: FeatureloopError, place: Place): FeatureloopError {
  return errorFromDetails({ ...error, cause: error.cause, place });
}

export function cancelled(signal: AbortSignal): FeatureloopError {
  return new FeatureloopError({ code: 'CANCELLED', reason: 'the work was cancelled', cause: signal.reason });
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelled(signal);
}

export function invalidOption(reason: string, hint?: string): FeatureloopError {
  return new FeatureloopError({ code: 'INVALID_OPTION', reason, hint });
}

/** A failure that the file system reported while we did `what`. */
export function fileError(what: string, file: string, cause: unknown): FeatureloopError {
  const code = (cause as NodeJS.ErrnoException).code === 'ENOENT' ? 'INPUT_NOT_FOUND' : 'IO';
  // Node's messages read "ENOENT: no such file or directory, open 'path'".
  const why = messageOf(cause).replace(/^[A-Z]+: ([^,]+),.*/s, '$1');
  return new FeatureloopError({ code, reason: `${what}: ${why}`, place: { file }, cause });
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

/** Text from the input as a message shows it: quoted, escaped and cut to a readable length. */
export function quoted(text: string, longest = 80): string {
  return text.length > longest ? `${JSON.stringify(text.slice(0, longest))}…` : JSON.stringify(text);
}

function describePlace({ file, entityId, ...place }: Place): string {
  const parts = (['line', 'row', 'column', 'frame', 'log', 'entity', 'feature', 'field', 'byte'] as const).flatMap(
    (key) => {
      const value = place[key];
      if (value === undefined) return [];
      const id = key === 'entity' && entityId !== undefined ? ` (${quoted(entityId)})` : '';
      return `${key} ${typeof value === 'string' ? quoted(value) : value}${id}`;
    },
  );
  return (file === undefined ? parts : [file, ...parts]).join(', ');
}
