// Drives a job that runs on a thread of its own in Rust.

import { cancelled, throwIfCancelled } from './errors.js';
import { withInputs } from './input.js';
import type { TableInput } from './input.js';
import { parseExactJson } from './json.js';
import { native, optionsJson, unwrap } from './native.js';
import type { JobInput, JobName, NativeJob, Outcome } from './native.js';
import type { ReadOptions, SparkOptions } from './options.js';

const PROGRESS_INTERVAL_MS = 100;

export interface JobRequest {
  name: JobName;
  inputs: JobInput[];
  options: ReadOptions & SparkOptions & Record<string, unknown>;
  /** Fetches what the job asks for. */
  answer?: (question: never) => Promise<unknown>;
}

/** What every job that writes rows reports. */
export interface OutputSummary {
  rows: number;
  /** The count of bad records, and the file that holds them. */
  quarantined: number;
  quarantine?: string;
  warnings: string[];
}

/** Yields the pieces of a job's result as the caller pulls them, and returns its summary. Leaving early stops the job. */
export async function* streamJob<Summary>({
  name,
  inputs,
  options,
  answer,
}: JobRequest): AsyncGenerator<Uint8Array, Summary> {
  const { signal, onProgress } = options;
  throwIfCancelled(signal);
  const bell = new Bell();
  const job = unwrap(native().startJob(name, inputs, optionsJson(options), bell.ring));
  const forget = closeOnExit(job);
  signal?.addEventListener('abort', bell.ring);

  let reportedAt = performance.now();
  let hasEnded = false;
  const report = (): void => {
    reportedAt = performance.now();
    onProgress?.(JSON.parse(unwrap(job.progress())));
  };
  try {
    for (;;) {
      if (signal?.aborted) throw cancelled(signal);
      if (performance.now() - reportedAt >= PROGRESS_INTERVAL_MS) report();
      const outcome = job.poll();
      if (outcome === null) {
        await bell.wait();
        continue;
      }
      hasEnded = isLast(outcome);
      const event = unwrap(outcome);
      if (typeof event !== 'string') {
        yield event;
      } else if (hasEnded) {
        report();
        return parseExactJson<{ done: Summary }>(event).done;
      } else {
        job.answer(JSON.stringify(await answer?.(JSON.parse(event).question as never)));
      }
    }
  } finally {
    signal?.removeEventListener('abort', bell.ring);
    if (!hasEnded) await stop(job, bell);
    job.close();
    forget();
  }
}

/** Runs a job to its end, and hands each piece of its result to `take`. */
export async function runJob<Summary>(request: JobRequest, take?: (piece: Uint8Array) => unknown): Promise<Summary> {
  if (request.options.sparkMaster !== undefined) return (await import('./spark.js')).runOnSpark(request);
  let summary!: Summary;
  const pieces = async function* (): AsyncGenerator<Uint8Array> {
    summary = yield* streamJob<Summary>(request);
  };
  for await (const piece of pieces()) await take?.(piece);
  return summary;
}

/** `runOutputJob` over all of `input`. */
export function writeRows<Summary extends OutputSummary>(
  input: TableInput,
  options: ReadOptions,
  request: (inputs: JobInput[]) => JobRequest,
  take?: (piece: Uint8Array) => unknown,
): Promise<Summary> {
  return withInputs(input, options.signal, (inputs) => runOutputJob<Summary>(request(inputs), take));
}

/** Runs a job that writes rows, and reports its warnings. */
export async function runOutputJob<Summary extends OutputSummary>(
  request: JobRequest,
  take?: (piece: Uint8Array) => unknown,
): Promise<Summary> {
  const summary = await runJob<Summary>(request, take);
  reportWarnings(summary, request.options);
  return summary;
}

/** Tells the caller of all that it must not miss. */
export function reportWarnings({ warnings, quarantined, quarantine }: OutputSummary, options: ReadOptions): void {
  for (const warning of warnings) warn(warning, options);
  if (quarantined > 0)
    warn(`${quarantined} bad ${quarantined === 1 ? 'record is' : 'records are'} in ${quarantine}.`, options);
}

export function warn(message: string, { onWarning }: ReadOptions): void {
  if (onWarning) onWarning(message);
  else process.emitWarning(message, 'FeatureloopWarning');
}

function isLast(event: Outcome<Uint8Array | string>): boolean {
  return typeof event === 'string' ? event.startsWith('{"done"') : 'failure' in event;
}

/** Waits, without blocking the event loop, until the job has removed what it wrote. */
async function stop(job: NativeJob, bell: Bell): Promise<void> {
  job.cancel();
  for (let event = job.poll(); event === null || !isLast(event); event = job.poll()) {
    if (event === null) await bell.wait();
  }
}

/** Rust holds `ring`, so it must not lead back to the job, or an abandoned stream could never be collected. */
class Bell {
  #wake: (() => void) | undefined;

  readonly ring = (): void => this.#wake?.();

  /** The timer paces progress reports, and keeps the process alive only while someone waits. */
  async wait(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      timer = setTimeout(resolve, PROGRESS_INTERVAL_MS);
    });
    clearTimeout(timer);
    this.#wake = undefined;
  }
}

const running = new Set<WeakRef<NativeJob>>();

function closeAll(): void {
  for (const job of running) job.deref()?.close();
}

/** Makes `process.exit()` remove a job's unfinished files. Gives the function that undoes this. */
function closeOnExit(job: NativeJob): () => void {
  const reference = new WeakRef(job);
  if (running.size === 0) process.on('exit', closeAll);
  running.add(reference);
  return () => {
    running.delete(reference);
    if (running.size === 0) process.off('exit', closeAll);
  };
}
