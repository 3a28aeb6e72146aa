import { invalidOption, quoted, throwIfCancelled } from '../errors.js';
import { pathOf } from '../input.js';
import { warn } from '../job.js';
import type { StorageOptions } from '../options.js';
import { writeSmallFile } from '../storage.js';
import { clockText } from './data.js';
import type { Cause } from './data.js';
import { gather } from './gather.js';
import { pageOf } from './html.js';

export interface ReportOptions extends StorageOptions {
  /** Default: `report.html`. */
  output?: string | URL;
  signal?: AbortSignal;
  /** Hears of each summary that cannot be read. Default: `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

/** A feature whose served values differ from the offline ones. */
export interface Finding {
  /** After its join's name and a slash, where the folder has several. */
  feature: string;
  group: string;
  /** The share of its values that differ in any way, over all days. */
  rate: number;
  /** `YYYY-MM-DD HH:MM`, in the results' zone. `until` is absent while the fault goes on. */
  since?: string;
  until?: string;
  /** The likeliest first; none unless the data shows one. */
  causes: Cause[];
}

export interface ReportSummary {
  output: string;
  /** The count of features that were compared. */
  features: number;
  /** The worst first. */
  findings: Finding[];
}

/**
 * Writes the results of `compareTables` or `checkConsistency` as one page, as `featureloop report` does.
 *
 * @example
 * const { findings } = await writeReport('out/checks', { output: 'report.html' });
 * for (const { feature, causes } of findings) console.log(feature, causes[0]?.title);
 */
export async function writeReport(folder: string | URL, options: ReportOptions = {}): Promise<ReportSummary> {
  const output = pathOf(options.output ?? 'report.html');
  if (!/\.html?$/i.test(output))
    throw invalidOption(`the report's name must end in .html, and ${quoted(output)} does not`);
  const { page, ...summary } = await makeReport(pathOf(folder), options);
  throwIfCancelled(options.signal);
  await writeSmallFile(output, page, options);
  return { output, ...summary };
}

export async function makeReport(
  folder: string,
  options: ReportOptions,
): Promise<Omit<ReportSummary, 'output'> & { page: string }> {
  const gathered = await gather(folder, options);
  const { features, warnings } = gathered.overview;
  for (const warning of warnings) warn(warning, options);
  const findings = features.map(({ id, group, incident, causes }, index) => ({
    feature: id,
    group,
    rate: gathered.rates[index] as number,
    ...(incident && { since: clockText(incident.since) }),
    ...(incident?.until !== undefined && { until: clockText(incident.until) }),
    causes,
  }));
  return { page: await pageOf(gathered), features: features.length, findings: findings.filter(({ rate }) => rate > 0) };
}
