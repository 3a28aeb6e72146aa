// A whole push: of the sources, of each day of a backfill, or of each table of a stream.

import { invalidOption, quoted } from '../errors.js';
import { inputGroups, isOpenEnded, pathOf } from '../input.js';
import { reportWarnings, runJob } from '../job.js';
import type { OutputSummary } from '../job.js';
import { consume, isKafkaUrl, parseKafkaUrl } from '../kafka/consumer.js';
import { settingsOf } from '../kafka/options.js';
import type { JobInput } from '../native.js';
import { protoOptions, protoRequest } from '../protobuf/job.js';
import { kindOf } from '../storage.js';
import { collectTable } from '../table/table.js';
import { Delivery } from './delivery.js';
import type { FeaturesDetails } from './metadata.js';
import type { PushOptions, PushSummary, WriteToKafkaOptions } from './options.js';
import { planOf } from './plan.js';

const DAY_MS = 86_400_000;
const ROUND_BYTES = 8 << 20;
const SUMS = ['rowsIn', 'entities', 'unchanged', 'withheld', 'messages', 'bytes', 'quarantined'] as const;

type Pushed = Omit<PushSummary, 'partitions'> & OutputSummary & { partitions: (string | null)[] };

/** One job's worth. */
interface Step {
  day?: string;
  rows?: JobInput[];
}

export async function push(details: FeaturesDetails, given: PushOptions): Promise<PushSummary> {
  const [options, days] = [withWarningsOnce(given), daysOf(given)];
  const hasKafka = checkCombination(options, days);
  const roles = isKafkaUrl(options.input) ? (['producer', 'consumer'] as const) : (['producer'] as const);
  const settings = hasKafka
    ? await settingsOf(options.kafkaBootstrapServers, options.kafkaOptions, [...roles])
    : undefined;
  const delivery =
    settings && (await Delivery.open(settings, options as WriteToKafkaOptions, days && `${days[0]} to ${days.at(-1)}`));
  const total: PushSummary = {
    rowsIn: 0,
    entities: 0,
    unchanged: 0,
    withheld: 0,
    messages: 0,
    bytes: 0,
    quarantined: 0,
    features: [],
    partitions: {},
  };
  if (details.features.length === 0) options.onWarning?.('The job owns no features, so there is nothing to push.');
  try {
    const due = days?.filter((day) => day >= (delivery?.resumedDay ?? ''));
    // A day with no partition or no topic must not come to light after others have been sent.
    for (const day of due ?? [undefined]) {
      if (day !== undefined) await runJob(await requestOf(details, options, { day }, 'check'));
      await delivery?.connect(day);
    }
    for await (const step of due?.map((day): Step => ({ day })) ?? stepsOf(options)) {
      const request = await requestOf(
        details,
        options,
        step,
        options.output === undefined || options.dryRun ? 'summary' : 'messages',
      );
      const pushed = await (delivery ? delivery.run<Pushed>(request, step.day) : runJob<Pushed>(request));
      reportWarnings(options.dryRun ? { ...pushed, quarantined: 0 } : pushed, options);
      add(total, pushed, request.sourceNames);
    }
    if (!options.dryRun) await delivery?.checkpoint?.remove();
  } finally {
    delivery?.close();
  }
  return delivery && !options.dryRun ? { ...total, delivered: delivery.delivered } : total;
}

/** A stream would repeat them for each of its tables. */
function withWarningsOnce(options: PushOptions): PushOptions {
  const said = new Set<string>();
  const onWarning = (message: string): void => {
    if (said.size > 10_000) said.clear();
    if (!said.has(message)) reportWarnings({ rows: 0, quarantined: 0, warnings: [message] }, options);
    said.add(message);
  };
  return { ...options, onWarning };
}

/** Gives whether the messages go to Kafka. */
function checkCombination(options: PushOptions, days: string[] | undefined): boolean {
  const isSet = (name: keyof PushOptions): boolean => options[name] !== undefined && options[name] !== false;
  const refuse = (names: (keyof PushOptions)[], why: string): void => {
    const name = names.find(isSet)?.replaceAll(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    if (name) throw invalidOption(`--${name} ${why}`);
  };
  const [hasKafka, { input, output }] = [isSet('kafkaTopic') || isSet('kafkaBootstrapServers'), options];
  if (!hasKafka && !isSet('output') && !isSet('dryRun'))
    throw invalidOption(
      'the messages have nowhere to go',
      'Pass --kafka-bootstrap-servers and --kafka-topic, or --output, or --dry-run.',
    );
  if (!hasKafka) refuse(['checkpoint', 'rateLimit', 'kafkaNumBatches'], 'needs a topic to push to');
  if (!isKafkaUrl(input))
    refuse(['group', 'fromBeginning', 'untilEnd', 'proto', 'message'], 'needs a topic to read from');
  if (input !== undefined) refuse(['from', 'partition'], 'applies to sources, and not to rows that are given');
  if (isKafkaUrl(input) || (input !== undefined && isOpenEnded(input)))
    refuse(['output', 'checkpoint', 'changedSince', 'saveSnapshot'], 'does not apply to a stream');
  if (isKafkaUrl(input) && options.dryRun) refuse(['group'], 'would commit the offsets of a dry run');
  if ('sparkMaster' in options) refuse(['checkpoint'], 'does not apply on Spark, which retries its own tasks');
  if (days) refuse(['partition', 'saveSnapshot'], 'does not apply to a range of days');
  if (days && days.length > 1 && output !== undefined && !pathOf(output).includes('{date}'))
    throw invalidOption('each day needs an output of its own', 'Put {date} in its name.');
  if (!days && options.kafkaTopic?.includes('{date}')) throw invalidOption('{date} in the topic needs --from and --to');
  return hasKafka;
}

function daysOf({ from, to = from }: PushOptions): string[] | undefined {
  if (to === undefined) return undefined;
  const [first, last] = [from, to].map((day = '') => {
    const time = Date.parse(`${day}T00:00Z`);
    if (time >= 0 && new Date(time).toISOString().startsWith(`${day}T`)) return time;
    throw invalidOption(`a backfill needs two days such as 2025-08-15, and has ${quoted(day)}`);
  }) as [number, number];
  if (last < first) throw invalidOption('--to is before --from');
  return Array.from({ length: (last - first) / DAY_MS + 1 }, (_, day) =>
    new Date(first + day * DAY_MS).toISOString().slice(0, 10),
  );
}

async function* stepsOf(options: PushOptions): AsyncGenerator<Step> {
  const { input, proto, message, include } = options;
  if (input === undefined) return yield {};
  if (!isKafkaUrl(input)) {
    for await (const rows of inputGroups(input, options.signal)) yield { rows };
    return;
  }
  if ((proto === undefined) !== (message === undefined)) throw invalidOption('--proto and --message go together');
  const { servers, topic } = parseKafkaUrl(input);
  const settings = await settingsOf(servers, options.kafkaOptions, ['producer', 'consumer']);
  for await (const records of consume(topic, settings, options, {
    bytes: ROUND_BYTES,
    wait: settings.linger,
    asLines: !proto,
  })) {
    if (!proto || !message) {
      yield { rows: records };
      continue;
    }
    const { signal, onError, onWarning, storageOptions } = options;
    const decoding = protoOptions(
      'decode',
      { proto, message, include },
      { signal, onError, onWarning, storageOptions, quarantine: quarantineOf(options), expanded: true },
    );
    const table = await collectTable(protoRequest(records, decoding));
    if (table.numRows > 0) yield { rows: [{ name: topic, pieces: [table.toIPC()] }] };
  }
}

/** Each job of several needs its own, also after a restart. */
function quarantineOf(
  { quarantine }: PushOptions,
  part = String(Math.round(1000 * (performance.timeOrigin + performance.now()))),
): string | undefined {
  return quarantine?.replace(/(\.jsonl)?$/, `.${part}$1`);
}

async function requestOf(
  details: FeaturesDetails,
  options: PushOptions,
  { day, rows }: Step,
  product: string,
): Promise<ReturnType<typeof planOf>> {
  const plan = planOf(details, { ...options, partition: day ?? options.partition }, rows);
  const [output, changedSince, saveSnapshot] = [options.output, options.changedSince, options.saveSnapshot].map(
    (path) => path && pathOf(path),
  );
  // The first of a series of pushes has no snapshot yet.
  if (changedSince && (changedSince !== saveSnapshot || (await kindOf(changedSince, options)))) {
    plan.inputs = [...plan.inputs, { name: changedSince }];
    (plan.options.inputNames as string[]).push('changedSince');
  }
  const isOneOfSeveral = day !== undefined || isKafkaUrl(options.input) || isOpenEnded(options.input ?? '');
  Object.assign(plan.options, {
    product,
    saveSnapshot,
    output: options.dryRun ? undefined : output?.replaceAll('{date}', day ?? '{date}'),
    defaultFormat: 'parquet',
    isStream: isKafkaUrl(options.input),
    quarantine: isOneOfSeveral ? quarantineOf(options, day) : options.quarantine,
    otherInputs: changedSince ? [changedSince] : [],
  });
  return plan;
}

function add(total: PushSummary, pushed: Pushed, sourceNames: string[]): void {
  for (const name of SUMS) total[name] += pushed[name];
  total.features = pushed.features.map((feature, index) => {
    const { values = 0, defaults = 0 } = total.features[index] ?? {};
    return { ...feature, values: values + feature.values, defaults: defaults + feature.defaults };
  });
  for (const [index, partition] of pushed.partitions.entries()) {
    if (partition !== null) total.partitions[sourceNames[index] as string] = partition;
  }
}
