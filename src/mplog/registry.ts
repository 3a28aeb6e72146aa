// The schema registry's client, and its cache.

import { LRUCache } from 'lru-cache';

import { unlessAborted } from '../abort.js';
import { errorFromDetails, invalidOption, quoted, throwIfCancelled } from '../errors.js';
import { request, shown } from '../http.js';
import type { HttpOptions } from '../http.js';
import { checkVersion } from './options.js';
import { parseSchema } from './schema.js';
import type { FeatureSchema } from './schema.js';

const DEFAULT_HOST = 'http://localhost:8082';
const DEFAULT_PATH = '/api/v1/inference/mp-config-registry/get_feature_schema';
const CACHED_SCHEMAS = 100;

/** How to reach the schema registry. */
export interface RegistryOptions extends HttpOptions {
  /** Default: `INFERENCE_HOST`, else `http://localhost:8082`. */
  inferenceHost?: string;
  /** Default: `INFERENCE_PATH`, else `/api/v1/inference/mp-config-registry/get_feature_schema`. */
  inferencePath?: string;
  signal?: AbortSignal;
}

interface Fetch {
  schema: Promise<FeatureSchema>;
  controller: AbortController;
  waiting: number;
}

const cache = new LRUCache<string, FeatureSchema>({ max: CACHED_SCHEMAS });
const fetches = new Map<string, Fetch>();

/**
 * Fetches a schema from the registry, in up to three attempts. The 100 most recently used are cached, by model and
 * version alone, and callers that ask at the same time share one fetch.
 *
 * @example
 * const schema = await getFeatureSchema('ranker', 3, { inferenceHost: 'http://registry.internal:8082' });
 */
export async function getFeatureSchema(
  modelProxyId: string,
  version: number,
  options: RegistryOptions = {},
): Promise<FeatureSchema> {
  checkVersion(version);
  throwIfCancelled(options.signal);
  const key = `${version}/${modelProxyId}`;
  const cached = cache.get(key);
  if (cached) return cached;

  const shared =
    fetches.get(key) ??
    startFetch(key, schemaUrl(modelProxyId, version, options), describeModel(modelProxyId, version), options);
  shared.waiting++;
  try {
    const schema = await unlessAborted(shared.schema, options.signal);
    if (fetches.get(key) === shared) cache.set(key, schema);
    return schema;
  } finally {
    // One caller's abort must not fail the others, so the fetch ends only when the last has gone.
    if (--shared.waiting === 0) {
      shared.controller.abort();
      if (fetches.get(key) === shared) fetches.delete(key);
    }
  }
}

/**
 * Forgets every cached schema.
 *
 * @example
 * clearSchemaCache();
 */
export function clearSchemaCache(): void {
  cache.clear();
  fetches.clear();
}

export function describeModel(modelProxyId: string, version: number): string {
  return `model ${quoted(modelProxyId)}, version ${version}`;
}

function startFetch(key: string, url: URL, model: string, options: RegistryOptions): Fetch {
  const controller = new AbortController();
  const started = { schema: fetchSchema(url, model, options, controller.signal), controller, waiting: 0 };
  fetches.set(key, started);
  return started;
}

function schemaUrl(modelProxyId: string, version: number, options: RegistryOptions): URL {
  const host = options.inferenceHost || process.env.INFERENCE_HOST || DEFAULT_HOST;
  const path = options.inferencePath || process.env.INFERENCE_PATH || DEFAULT_PATH;
  const address = `${host.replace(/\/+$/, '')}/${path.replace(/^\/+/, '')}`;
  if (!/^https?:\/\//i.test(host) || !URL.canParse(address)) {
    throw invalidOption(
      "the registry's host is not an http:// or https:// URL",
      'Check --inference-host and INFERENCE_HOST.',
    );
  }
  const url = new URL(address);
  url.searchParams.set('model_config_id', modelProxyId);
  url.searchParams.set('version', String(version));
  return url;
}

async function fetchSchema(url: URL, model: string, options: HttpOptions, signal: AbortSignal): Promise<FeatureSchema> {
  const result = await request('GET', url, options, signal);
  const failed = `cannot fetch the schema of ${model} from ${shown(url)}${result.attempts > 1 ? ` in ${result.attempts} attempts` : ''}`;
  if ('problem' in result) {
    const hint = 'Check --inference-host, or pass --schema.';
    throw errorFromDetails({
      code: 'SCHEMA_FETCH_FAILED',
      reason: `${failed}: ${result.problem}`,
      hint,
      cause: result.cause,
    });
  }
  const { status, body } = result;
  if (status >= 200 && status < 300) return parseSchema(body, `the registry's schema of ${model}`);

  // A refusal may echo the credentials that it refuses, so only the registry's own kind is quoted.
  const said = status === 400 ? `, ${quoted(jsonString(body), 200)}` : '';
  throw errorFromDetails({
    code: 'SCHEMA_FETCH_FAILED',
    reason: `${failed}: status ${status}${said}`,
    hint: hintFor(status),
    status,
  });
}

function jsonString(body: Uint8Array): string {
  const text = new TextDecoder().decode(body).trim();
  try {
    const parsed: unknown = JSON.parse(text);
    return typeof parsed === 'string' ? parsed : text;
  } catch {
    return text;
  }
}

function hintFor(status: number): string | undefined {
  if (status === 400) return 'The registry does not know that model or version.';
  if (status === 401 || status === 403) return 'Pass its credentials with --header.';
  return status < 400 || status === 404 ? 'Check --inference-host and --inference-path.' : undefined;
}
