// One request with no body, with a time-out, retries and a bound on the answer's size.

import { setTimeout as sleep } from 'node:timers/promises';

import { cancelled, FeatureloopError, invalidOption, messageOf, quoted } from './errors.js';

const ATTEMPTS = 3;

export interface HttpOptions {
  /** Sent with each request. Their values never appear in an error. */
  headers?: Record<string, string>;
  /** The time for one attempt, in milliseconds. Default: 30,000. */
  requestTimeout?: number;
  /** The wait before the second attempt, in milliseconds, which doubles before the third. Default: 500. */
  retryDelay?: number;
  /** The most bytes in an answer. Default: 64 MiB. */
  maxResponseSize?: number;
}

/** The last attempt: an answer of any status, or why none came. */
export type HttpResult = { attempts: number } & (
  | { status: number; body: Uint8Array }
  | { problem: string; cause: unknown }
);

export async function request(
  method: 'GET' | 'POST',
  url: URL,
  options: HttpOptions,
  signal: AbortSignal,
): Promise<HttpResult> {
  const { requestTimeout = 30_000, retryDelay = 500, maxResponseSize = 64 << 20 } = options;
  const [target, headers] = prepare(url, options.headers);
  for (let attempts = 1; ; attempts++) {
    const attempt = new AbortController();
    const abort = (): void => attempt.abort();
    const timer = setTimeout(abort, requestTimeout);
    signal.addEventListener('abort', abort);
    try {
      // A redirect would carry the headers to a host that the user did not name.
      const response = await fetch(target, { method, headers, redirect: 'manual', signal: attempt.signal });
      const { status } = response;
      const body = await readBody(response, maxResponseSize, url);
      if (attempts === ATTEMPTS || !(status >= 500 || status === 408 || status === 429))
        return { attempts, status, body };
    } catch (cause) {
      if (signal.aborted) throw cancelled(signal);
      if (cause instanceof FeatureloopError) throw cause;
      const problem = attempt.signal.aborted
        ? `no whole answer came within ${requestTimeout / 1000} s`
        : rootCause(cause);
      if (attempts === ATTEMPTS) return { attempts, problem, cause };
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    }
    await sleep(retryDelay * 2 ** (attempts - 1), undefined, { signal }).catch(() => Promise.reject(cancelled(signal)));
  }
}

/** A URL as messages show it: without its credentials and its query, which may hold secrets. */
export function shown(url: URL): string {
  return url.origin + url.pathname;
}

function prepare(url: URL, given: Record<string, string> = {}): [URL, Headers] {
  const [target, headers] = [new URL(url), new Headers({ accept: 'application/json' })];
  if (url.username || url.password) {
    const credentials = decodeURIComponent(`${url.username}:${url.password}`);
    headers.set('authorization', `Basic ${Buffer.from(credentials).toString('base64')}`);
    target.username = target.password = '';
  }
  for (const [name, value] of Object.entries(given)) {
    try {
      headers.set(name, value);
    } catch {
      // The original error quotes the value.
      throw invalidOption(`the header ${quoted(name)} has characters that HTTP does not allow`);
    }
  }
  return [target, headers];
}

async function readBody(response: Response, limit: number, url: URL): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > limit) {
      const reason = `the answer from ${shown(url)} is larger than the limit of ${limit} bytes`;
      throw new FeatureloopError({
        code: 'LIMIT_EXCEEDED',
        reason,
        hint: 'If it is sound, raise --max-response-size.',
      });
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** `fetch` says only "fetch failed", and keeps the reason in its causes. */
function rootCause(thrown: unknown): string {
  const inner = thrown instanceof AggregateError ? thrown.errors[0] : (thrown as Error).cause;
  return inner instanceof Error ? rootCause(inner) : messageOf(thrown);
}
