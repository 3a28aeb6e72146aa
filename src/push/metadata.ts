// What the metadata service says a job pushes.

import { FeatureloopError, invalidOption, quoted } from '../errors.js';
import type { Place } from '../errors.js';
import { request, shown } from '../http.js';
import type { HttpOptions } from '../http.js';
import { pathOf } from '../input.js';
import { isObject, parseExactJson, readJson } from '../json.js';
import { native, unwrap } from '../native.js';
import type { StorageOptions } from '../options.js';
import { besideFile } from '../storage.js';

export interface FeatureStoreOptions extends HttpOptions, StorageOptions {
  metadataUrl?: string | URL;
  jobId?: string;
  /** Default: the variable `JOB_TOKEN`. It never appears in a message or a file. */
  jobToken?: string;
  /** In place of the three above: the service's answer, or a file of it, from whose folder relative paths count. */
  metadata?: object | string | URL;
  /** The feature groups to push. Default: all. */
  fgsToConsider?: readonly string[];
}

export interface FeatureDetails {
  entity: string;
  group: string;
  feature: string;
  /** Such as `DataTypeFP16Vector`. */
  type: string;
  defaultValue: string;
  /** Such as `PARQUET_S3`; for `TABLE`, the source is `db.name`. */
  provider: string;
  source: string;
  sourceColumn: string;
  /** Its name in the joined table. */
  column: string;
}

export interface FeaturesDetails {
  /** The key columns of each entity that has features. */
  keys: Record<string, string[]>;
  /** In the metadata's order. */
  features: FeatureDetails[];
}

const PROVIDERS = [
  'TABLE',
  ...['PARQUET', 'DELTA'].flatMap((format) => ['S3', 'GCS', 'ADLS'].map((cloud) => `${format}_${cloud}`)),
];

export async function loadDetails(options: FeatureStoreOptions, signal: AbortSignal): Promise<FeaturesDetails> {
  const { metadata, metadataUrl, fgsToConsider: groups } = options;
  if ((metadata === undefined) === (metadataUrl === undefined))
    throw invalidOption('give either --metadata-url and --job-id, or --metadata');
  const file = typeof metadata === 'string' || metadata instanceof URL ? pathOf(metadata) : undefined;
  const json =
    file === undefined
      ? (metadata ?? (await fetchMetadata(options, signal)))
      : await readJson(file, 'the metadata', 'INVALID_METADATA', { ...options, signal });
  const { keys, features } = parseDetails(json, file);

  const known = [...new Set(features.map(({ group }) => group))];
  const unknown = groups?.find((group) => !known.includes(group));
  if (unknown !== undefined)
    throw invalidOption(`the job has no feature group ${quoted(unknown)}`, native().suggest(unknown, known));
  const kept = features.filter(({ group }) => !groups?.length || groups.includes(group));
  return {
    keys: Object.fromEntries(Object.entries(keys).filter(([label]) => kept.some(({ entity }) => entity === label))),
    features: kept,
  };
}

async function fetchMetadata(options: FeatureStoreOptions, signal: AbortSignal): Promise<unknown> {
  const { metadataUrl = '', jobId, jobToken = process.env.JOB_TOKEN } = options;
  const url = URL.canParse(String(metadataUrl)) ? new URL(metadataUrl) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw invalidOption('--metadata-url must start with http:// or https://');
  if (!jobId) throw invalidOption('--job-id is missing');
  if (!jobToken) throw invalidOption("the job's token is missing", 'Set JOB_TOKEN, or pass --job-token.');
  url.searchParams.set('jobId', jobId);
  url.searchParams.set('jobToken', jobToken);

  // A server may repeat the request in its answer, and a parser may quote that. So there is no `cause`.
  const spellings = [
    jobToken,
    encodeURIComponent(jobToken),
    String(new URLSearchParams({ '': jobToken })).slice(1),
    JSON.stringify(jobToken).slice(1, -1),
  ];
  const hidden = (text: string): string => spellings.reduce((rest, spelling) => rest.replaceAll(spelling, '…'), text);
  const failure = (why: string, hint?: string): FeatureloopError =>
    new FeatureloopError({
      code: 'METADATA_FETCH_FAILED',
      reason: `cannot get the job ${quoted(jobId)} from ${shown(url)}: ${why}`,
      hint,
    });
  const result = await request('POST', url, options, signal);
  if ('problem' in result) throw failure(hidden(result.problem));
  if (result.status !== 200) {
    const text = Buffer.from(result.body).toString();
    const said = quoted(hidden(/"error"\s*:\s*"((?:\\.|[^"\\])*)"/.exec(text)?.[1] ?? text), 200);
    throw failure(
      `the answer has status ${result.status}, and says ${said}`,
      result.status === 400 ? "Check the job's id and token." : undefined,
    );
  }
  try {
    return parseExactJson(unwrap(native().decodeTextFile(result.body)));
  } catch {
    throw failure('the answer is not JSON');
  }
}

function parseDetails(json: unknown, file: string | undefined): FeaturesDetails {
  const invalid = (field: string, reason: string, hint?: string): FeatureloopError => {
    const place: Place = { ...(file !== undefined && { file }), ...(field && { field }) };
    return new FeatureloopError({ code: 'INVALID_METADATA', reason, place, hint });
  };
  /** Go writes an empty list as null. */
  const items = (parent: unknown, path: string, name: string): [unknown, string][] => {
    const [list, field] = [isObject(parent) ? parent[name] : undefined, path ? `${path}.${name}` : name];
    if (list !== null && !Array.isArray(list)) throw invalid(field, 'the metadata needs a list here');
    return (list ?? []).map((item, index) => [item, `${field}[${index}]`]);
  };
  const text = (parent: unknown, path: string, name: string): string => {
    const value = isObject(parent) ? parent[name] : undefined;
    if (name === 'default-value' && value !== undefined && value !== null)
      return Array.isArray(value) ? value.join(',') : String(value);
    if (typeof value !== 'string' || value === '') throw invalid(`${path}.${name}`, 'the metadata needs text here');
    return value;
  };

  const keys = (isObject(json) && isObject(json.keys) ? json.keys : {}) as Record<string, string[]>;
  const features = items(json, '', 'data').flatMap(([storage, storagePath]) => {
    const provider = text(storage, storagePath, 'storage-provider');
    if (!PROVIDERS.includes(provider))
      throw invalid(
        `${storagePath}.storage-provider`,
        `there is no provider ${quoted(provider)}`,
        native().suggest(provider, PROVIDERS),
      );
    return items(storage, storagePath, 'base-path').flatMap(([base, basePath]) => {
      const given = text(base, basePath, 'source-base-path');
      const [source, prefix] = [
        file === undefined || provider === 'TABLE' ? given : besideFile(file, given),
        provider === 'TABLE' ? given.split('.').at(-1) : nameOfPath(given),
      ];
      return items(base, basePath, 'data-paths').map(([item, path]): FeatureDetails => {
        const of = (name: string): string => text(item, path, name);
        const [entity, group, feature] = [of('entity-label'), of('feature-group-label'), of('feature-label')];
        const own: unknown = Object.hasOwn(keys, entity) && keys[entity];
        if (!Array.isArray(own) || own.length === 0 || own.some((key) => typeof key !== 'string'))
          throw invalid('keys', `the metadata has no list of keys for the entity ${quoted(entity)}`);
        const [type, defaultValue, sourceColumn] = [of('data-type'), of('default-value'), of('source-data-column')];
        return {
          entity,
          group,
          feature,
          type,
          defaultValue,
          provider,
          source,
          sourceColumn,
          column: `${prefix}___${group}___${feature}`,
        };
      });
    });
  });
  return { keys, features };
}

function nameOfPath(path: string): string {
  const last = path.split('/').findLast(Boolean) ?? '';
  return last.toLowerCase().replaceAll(/\W/g, '_').replace(/^\d/, '_$&');
}
