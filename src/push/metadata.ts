// What the metadata service says a job pushes.

import { FeatureloopError, invalidOption, quoted, relocated } from '../errors.js';
import { request, shown } from '../http.js';
import type { HttpOptions } from '../http.js';
import { pathOf } from '../input.js';
import { DEEPEST, isDeeperThan, parseExactJson, readJson, valueText } from '../json.js';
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

export async function loadDetails(options: FeatureStoreOptions, signal: AbortSignal): Promise<FeaturesDetails> {
  const { metadata, metadataUrl, fgsToConsider: groups = [] } = options;
  if ((metadata === undefined) === (metadataUrl === undefined))
    throw invalidOption('give either --metadata-url and --job-id, or --metadata');
  const file = typeof metadata === 'string' || metadata instanceof URL ? pathOf(metadata) : undefined;
  const json =
    file === undefined
      ? (metadata ?? (await fetchMetadata(options, signal)))
      : await readJson(file, 'the metadata', 'INVALID_METADATA', { ...options, signal });
  const details = parseDetails(json, groups, file);
  for (const feature of details.features) {
    if (file !== undefined && feature.provider !== 'TABLE') feature.source = besideFile(file, feature.source);
  }
  return details;
}

function parseDetails(metadata: unknown, groups: readonly string[], file: string | undefined): FeaturesDetails {
  if (isDeeperThan(DEEPEST, metadata)) {
    const reason = `the metadata has more than ${DEEPEST} levels of nesting`;
    throw new FeatureloopError({ code: 'LIMIT_EXCEEDED', reason, place: { file } });
  }
  try {
    return JSON.parse(unwrap(native().readMetadata(valueText({ metadata, groups }))));
  } catch (error) {
    if (!(error instanceof FeatureloopError) || error.code !== 'INVALID_METADATA' || file === undefined) throw error;
    throw relocated(error, { file, field: error.field });
  }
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
