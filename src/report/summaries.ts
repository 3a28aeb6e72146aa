// Finds and reads the summaries that `compare` and `consistency` leave.

import { basename } from 'node:path';

import type { ConsistencySummary } from '../consistency/check.js';
import type { ExampleRow, FeatureMetrics, Measurement } from '../consistency/options.js';
import { FeatureloopError, messageOf, throwIfCancelled } from '../errors.js';
import { isObject, parseExactJson } from '../json.js';
import { childOf, listFolder, readSmallFile } from '../storage.js';
import type { Access } from '../storage.js';
import type { Counts } from './data.js';

const VERSION = 1;
const DEEPEST = 2;
/** A store answers slowly, so some files are asked for at once. */
const READ_AHEAD = 8;

export type Quantiles = [low: number, middle: number, high: number];

export interface FeatureDay {
  group: string;
  metrics: FeatureMetrics;
  series: Counts & { logged?: (Quantiles | null)[]; backfilled?: (Quantiles | null)[] };
  examples: ExampleRow[];
  nullExamples: ExampleRow[];
}

export interface DaySummary {
  day: string | null;
  bucketMinutes: number;
  minutes: number[];
  features: Record<string, FeatureDay>;
}

export type RunSummary = Measurement & Partial<Pick<ConsistencySummary, 'join' | 'lags'>>;

/** The metrics of one `compare`, or of one join. */
export interface Results {
  name: string;
  folder: string;
  dayFolders: string[];
}

export async function findResults(folder: string, access: Access, depth = 0): Promise<Results[]> {
  const names = await listFolder(folder, access);
  const dayFolders = names.filter((name) => name.startsWith('ds='));
  if (dayFolders.length > 0) {
    const isMetrics = names.includes('summary.json') || folder.includes('_consistency_metrics');
    const name = decodedName(folder).replace(/_consistency_metrics$/, '');
    return isMetrics || (await readSmallFile(childOf(folder, dayFolders[0] as string, '_summary.json'), access))
      ? [{ name, folder, dayFolders }]
      : [];
  }
  const inner = depth < DEEPEST ? names.filter((name) => !/^[._]|^node_modules$/.test(name)) : [];
  return (await Promise.all(inner.map((name) => findResults(childOf(folder, name), access, depth + 1)))).flat();
}

function decodedName(folder: string): string {
  try {
    return decodeURIComponent(basename(folder));
  } catch {
    return basename(folder);
  }
}

/** Yields the days that are sound, and tells `onDamage` of the others, both in the order of the days. */
export async function* readDays(
  { folder, dayFolders }: Results,
  onDamage: (message: string) => void,
  access: Access,
): AsyncGenerator<DaySummary> {
  for (let start = 0; start < dayFolders.length; start += READ_AHEAD) {
    throwIfCancelled(access.signal);
    const files = dayFolders.slice(start, start + READ_AHEAD).map((name) => childOf(folder, name, '_summary.json'));
    for (const { summary, damage } of await Promise.all(files.map((file) => read(file, isDay, access)))) {
      if (summary) yield summary;
      else onDamage(`${damage}. That day is left out.`);
    }
  }
}

export async function readRun(
  { folder }: Results,
  onDamage: (message: string) => void,
  access: Access,
): Promise<RunSummary | undefined> {
  const { summary, damage } = await read(childOf(folder, 'summary.json'), isRun, access);
  if (!summary) onDamage(`${damage}. Lags and whole-run metrics are left out.`);
  return summary;
}

async function read<T>(
  file: string,
  isSound: (json: Record<string, unknown>) => json is Record<string, unknown> & T,
  access: Access,
): Promise<{ summary?: T; damage?: string }> {
  try {
    const bytes = await readSmallFile(file, access);
    if (!bytes) throw new Error('it is missing');
    const json = parseExactJson(bytes.toString());
    if (isObject(json) && Number(json.summaryVersion) > VERSION) throw new Error('a later featureloop wrote it');
    if (isObject(json) && json.summaryVersion === VERSION && isSound(json)) return { summary: json };
    throw new Error('it is damaged');
  } catch (error) {
    const reason =
      error instanceof SyntaxError
        ? 'it is damaged'
        : error instanceof FeatureloopError
          ? error.reason
          : messageOf(error);
    return { damage: `${file}: ${reason}` };
  }
}

const isList = (value: unknown, isItem: (item: unknown) => boolean, length?: number): boolean =>
  Array.isArray(value) && value.length === (length ?? value.length) && value.every(isItem);
const isCount = (value: unknown): boolean => Number.isInteger(value) && (value as number) >= 0;
const isExample = (value: unknown): boolean => isObject(value) && isObject(value.keys);

function isDay(json: Record<string, unknown>): json is Record<string, unknown> & DaySummary {
  const { day, bucketMinutes, minutes, features } = json as Partial<DaySummary>;
  const isFeature = (feature: FeatureDay | null): boolean => {
    const { total, mismatch, missing, extra, logged, backfilled } = feature?.series ?? {};
    return (
      typeof feature?.group === 'string' &&
      isObject(feature.metrics) &&
      [total, mismatch, missing, extra].every((counts) => isList(counts, isCount, minutes?.length)) &&
      [logged, backfilled].every(
        (band) => !band || isList(band, (item) => !item || Array.isArray(item), minutes?.length),
      ) &&
      [feature.examples, feature.nullExamples].every((examples) => isList(examples, isExample))
    );
  };
  return (
    (day === null || !Number.isNaN(Date.parse(`${day}T00:00Z`))) &&
    isCount(bucketMinutes) &&
    bucketMinutes !== 0 &&
    isList(minutes, (minute) => isCount(minute) && (minute as number) < 1440) &&
    isObject(features) &&
    Object.values(features).every(isFeature)
  );
}

function isRun(json: Record<string, unknown>): json is Record<string, unknown> & RunSummary {
  return (
    [json.rows, json.features, json.lags ?? {}].every(isObject) &&
    [json.onlyLogged, json.onlyBackfilled].every(Array.isArray) &&
    isList(json.incomparable, isObject)
  );
}
