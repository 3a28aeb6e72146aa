// From a folder of results to what the page shows.

import { FeatureloopError } from '../errors.js';
import { valueText } from '../json.js';
import type { Access } from '../storage.js';
import { counted, listed } from '../words.js';
import { findCauses } from './causes/index.js';
import { DAY_MINUTES, severity, slotsPerDay } from './data.js';
import type { Detail, FeatureEntry, Overview } from './data.js';
import { FeatureHistory } from './history.js';
import { findIncident } from './incident.js';
import { findResults, readDays, readRun } from './summaries.js';
import type { Results, RunSummary } from './summaries.js';

// These bound the page's size and the time it takes to open, however many features and days there are.
const MOST_SLOTS = 200;
const MOST_CELLS = 120_000;
/** The worst features get a point for each time bucket while these last, and the others one for each day. */
const MOST_POINTS = 80_000;
const EXAMPLE_BYTES = 500_000;

const SLOT_MINUTES = [1, 5, 10, 15, 30, 60, 120, 180, 360, 720];
/** A stray date must not stretch the axis over decades. */
const LONGEST_GAP_DAYS = 31;

export interface Gathered {
  overview: Overview;
  /** In the order of the overview's features, as are `rates`. */
  details: Iterable<Detail>;
  rates: number[];
}

interface Feature {
  entry: FeatureEntry;
  history: FeatureHistory;
  run: RunSummary | undefined;
}

export async function gather(folder: string, access: Access): Promise<Gathered> {
  const [all, warnings] = [await findResults(folder, access), [] as string[]];
  const [features, runs] = [[] as Feature[], [] as [Results, RunSummary | undefined][]];
  const prefixOf = ({ name }: Results): string => (all.length > 1 ? `${name}/` : '');
  for (const results of all) {
    const histories = new Map<string, FeatureHistory>();
    for await (const day of readDays(results, (message) => warnings.push(message), access)) {
      for (const [name, figures] of Object.entries(day.features)) {
        if (!histories.has(name)) histories.set(name, new FeatureHistory(name));
        histories.get(name)?.add(day, figures);
      }
    }
    const run = await readRun(results, (message) => warnings.push(message), access);
    runs.push([results, run]);
    for (const history of histories.values())
      features.push({ entry: entryOf(history, prefixOf(results), run), history, run });
  }
  if (features.length === 0) throw noResults(folder, warnings);

  const weight = ({ history, entry }: Feature): number => severity(history.rate, entry.incident);
  features.sort((a, b) => weight(b) - weight(a));
  const overview = {
    title: listed(
      runs.map(([{ name }, run]) => run?.join ?? name),
      3,
    ),
    timezone: [...new Set(runs.flatMap(([, run]) => run?.timezone ?? []))].join(', '),
    ...gridOf(features.map(({ history }) => history)),
    features: features.map(({ entry }) => entry),
    warnings,
    notes: runs.flatMap(([results, run]) => (run ? notesOf(run, all.length > 1 ? `${results.name}: ` : '') : [])),
  };
  return { overview, details: detailsOf(features), rates: features.map(({ history }) => history.rate) };
}

function noResults(folder: string, [damage]: string[]): FeatureloopError {
  const reason = damage ? 'none of its summaries can be read' : 'there are no results here';
  const hint = damage ?? 'Name the folder that compare or consistency was given as --out.';
  return new FeatureloopError({
    code: damage ? 'INVALID_INPUT' : 'INPUT_NOT_FOUND',
    reason,
    place: { file: folder },
    hint,
  });
}

function entryOf(history: FeatureHistory, prefix: string, run: RunSummary | undefined): FeatureEntry {
  const [{ name, group }, buckets] = [history, history.differing > 0 ? history.buckets() : []];
  const causes = findCauses(history, buckets, run?.lags?.[group]);
  return { id: prefix + name, name, group: prefix + group, incident: findIncident(buckets), causes };
}

function notesOf({ rows, onlyLogged, onlyBackfilled, incomparable }: RunSummary, prefix: string): string[] {
  const types = incomparable.map(({ feature, logged, backfilled }) => `${feature} (${logged} against ${backfilled})`);
  return [
    rows.loggedWithoutPartner > 0 &&
      `No offline row was found for ${counted(rows.loggedWithoutPartner, 'served row')}.`,
    types.length > 0 && `Not compared, since their types differ: ${listed(types, 20)}.`,
    onlyLogged.length > 0 && `Not compared, since only the logs have them: ${listed(onlyLogged, 20)}.`,
    onlyBackfilled.length > 0 && `Not compared, since only the offline data has them: ${listed(onlyBackfilled, 20)}.`,
  ].flatMap((note) => (note ? prefix + note : []));
}

function gridOf(histories: FeatureHistory[]): Pick<Overview, 'days' | 'slotMinutes' | 'cells'> {
  const [present, lengths] = [new Set<number | null>(), new Set<number>()];
  for (const history of histories)
    history.forEachBucket((day, _minute, _total, _differing, length) => present.add(day) && lengths.add(length));
  const dated = [...present].filter((day) => day !== null).toSorted((a, b) => a - b);
  const withGaps = dated.flatMap((day, index) => {
    const span = (dated[index + 1] ?? Infinity) - day;
    return Array.from({ length: span <= LONGEST_GAP_DAYS ? span : 1 }, (_, offset) => day + offset);
  });
  const days = present.has(null) ? [null, ...withGaps] : withGaps;
  const fits = (slotMinutes: number): boolean =>
    [...lengths].every((length) => slotMinutes % length === 0) &&
    days.length * slotsPerDay({ slotMinutes }) <= Math.min(MOST_SLOTS, MOST_CELLS / histories.length);
  const slotMinutes = (dated.length > 0 && SLOT_MINUTES.find(fits)) || DAY_MINUTES;

  const [perDay, positions] = [slotsPerDay({ slotMinutes }), new Map(days.map((day, position) => [day, position]))];
  const cells = new Float64Array(2 * histories.length * days.length * perDay);
  for (const [row, history] of histories.entries()) {
    history.forEachBucket((day, minute, total, differing) => {
      const cell =
        2 * ((row * days.length + (positions.get(day) as number)) * perDay + Math.floor(minute / slotMinutes));
      (cells[cell] as number) += total;
      (cells[cell + 1] as number) += differing;
    });
  }
  return { days, slotMinutes, cells: Buffer.from(Float32Array.from(cells).buffer).toString('base64') };
}

function* detailsOf(features: Feature[]): Generator<Detail> {
  let [points, bytes] = [MOST_POINTS, EXAMPLE_BYTES];
  for (const { history, run } of features) {
    const isDaily = history.bucketCount > points;
    points -= isDaily ? 0 : history.bucketCount;
    const [count, length] = bytes > 0 ? [8, 400] : [1, 80];
    const cut = (text: string): string => (text.length > length ? `${text.slice(0, length)}…` : text);
    const rows = [...history.examples.slice(0, count), ...history.nullExamples.slice(0, count / 2)];
    const examples = rows.map(({ keys, time = '', logged, backfilled }) => {
      const names = Object.entries(keys).map(([name, value]) => `${name} ${valueText(value)}`);
      return [names.join(', '), String(time), valueText(logged), valueText(backfilled)].map(
        cut,
      ) as Detail['examples'][number];
    });
    bytes -= examples.flat().join('').length;
    yield { ...history.series(isDaily), examples, metrics: { ...run?.features[history.name] } };
  }
}
