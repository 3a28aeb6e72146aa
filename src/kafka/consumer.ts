// Reads a topic in rounds, and commits each round when its taker asks for the next.

import { setTimeout as sleep } from 'node:timers/promises';

import { FeatureloopError, invalidOption, relocated, throwIfCancelled } from '../errors.js';
import { warn } from '../job.js';
import { native, unwrap } from '../native.js';
import type { JobInput } from '../native.js';
import type { Limits, ReadOptions } from '../options.js';
import { tableOf } from '../table/table.js';
import type { Table } from '../table/table.js';
import { counted } from '../words.js';
import type { Broker, FetchedPartition } from './client.js';
import { settingsOf } from './options.js';
import type { KafkaOptions, Settings } from './options.js';
import { Positions } from './positions.js';
import { Topic } from './topic.js';

const LONGEST_FETCH_WAIT_MS = 500;
const METADATA_AGE_MS = 60_000;

export interface ReadKafkaOptions extends Pick<ReadOptions, 'signal' | 'onWarning'>, Pick<Limits, 'maxRecordSize'> {
  /** The consumer group, whose members share the partitions and keep their offsets. Default: none, and nothing is kept. */
  group?: string;
  /** Starts a partition that has no committed offset at its first record, and not at its end. */
  fromBeginning?: boolean;
  /** Stops at what is now the end. It implies `fromBeginning`. */
  untilEnd?: boolean;
  kafkaOptions?: KafkaOptions;
}

/** A round ends when it has this many bytes, or this many milliseconds after its first record. */
export interface Round {
  bytes: number;
  wait: number;
  /** Each input is then JSON Lines, of the records' values. */
  asLines?: boolean;
}

export function isKafkaUrl(input: unknown): input is string {
  return typeof input === 'string' && input.startsWith('kafka://');
}

export function parseKafkaUrl(url: string): { servers: string; topic: string } {
  const [, servers, topic] = /^kafka:\/\/([^/@]+)\/([^/?]+)$/.exec(url) ?? [];
  if (!servers || !topic) throw invalidOption('a topic is named as kafka://HOST:PORT/TOPIC');
  return { servers, topic };
}

/**
 * Reads a topic as tables with the columns `value`, `kafka_key`, `kafka_partition`, `kafka_offset` and
 * `kafka_timestamp`. With a `group`, a table's offsets are committed when you ask for the next, and not before.
 *
 * @example
 * const records = readKafka('kafka://localhost:9092/inference-logs', { group: 'decoders' });
 * for await (const table of decodeMplogStream(records, { featuresColumn: 'value' })) await save(table);
 */
export async function* readKafka(url: string, options: ReadKafkaOptions = {}): AsyncGenerator<Table, void> {
  const settings = await settingsOf(parseKafkaUrl(url).servers, options.kafkaOptions, ['consumer']);
  for await (const inputs of consume(parseKafkaUrl(url).topic, settings, options, { bytes: 0, wait: 0 })) {
    // The inputs have one schema.
    yield tableOf(inputs.flatMap(({ pieces = [] }, index) => pieces.slice(index === 0 ? 0 : 1)));
  }
}

/** Yields the records of each round, as the inputs of a job. */
export async function* consume(
  name: string,
  settings: Settings,
  options: ReadKafkaOptions,
  round: Round,
): AsyncGenerator<JobInput[], void> {
  const topic = await Topic.open(name, settings, options.signal);
  const positions = new Positions(topic, options.group, options.fromBeginning || options.untilEnd ? 'first' : 'last');
  try {
    const ends = options.untilEnd
      ? await Promise.all(
          Array.from({ length: topic.partitions }, (_, partition) => positions.offsetAt(partition, 'last')),
        )
      : undefined;
    const reader = new RoundReader(positions, ends, options, round);
    for (let isLast = false; !isLast;) {
      const inputs = await reader.read();
      isLast = reader.open().length === 0 && ends !== undefined;
      if (inputs.length > 0) yield inputs;
      await positions.commit();
      // A member that has left may have left partitions unread.
      if (isLast && (await positions.update())) isLast = false;
    }
  } finally {
    await positions.close();
    topic.connections.close();
  }
}

class RoundReader {
  #refreshedAt = performance.now();
  #turn = 0;
  #hasWarned = false;

  constructor(
    readonly positions: Positions,
    readonly ends: number[] | undefined,
    readonly options: ReadKafkaOptions,
    readonly round: Round,
  ) {}

  /** The partitions that have more to give, with their offsets. */
  open(): [number, number][] {
    return [...this.positions.offsets].filter(
      ([partition, offset]) => !this.ends || offset < (this.ends[partition] ?? 0),
    );
  }

  async read(): Promise<JobInput[]> {
    let [inputs, bytes, deadline] = [[] as JobInput[], 0, Infinity];
    while (inputs.length === 0 || (bytes < this.round.bytes && performance.now() < deadline)) {
      throwIfCancelled(this.options.signal);
      // What was not committed is read again, by us or by the partition's new owner.
      if (await this.positions.update()) [inputs, bytes, deadline] = [[], 0, Infinity];
      if (this.ends && this.open().length === 0) break;
      const wait = Math.min(
        LONGEST_FETCH_WAIT_MS,
        this.positions.topic.connections.settings.requestTimeout / 2,
        deadline - performance.now(),
      );
      for (const fetched of await this.#fetch(Math.max(0, Math.ceil(wait)))) {
        const input = await this.#take(fetched);
        if (!input) continue;
        inputs.push(input);
        bytes += input.pieces?.at(-1)?.length ?? 0;
        deadline = Math.min(deadline, performance.now() + this.round.wait);
      }
    }
    return inputs;
  }

  async #fetch(wait: number): Promise<FetchedPartition[]> {
    const [{ topic }, open] = [this.positions, this.open()];
    if (open.length === 0) return sleep(wait, []);
    // A broker fills its answer in the order asked, so the first place goes round.
    open.push(...open.splice(0, this.#turn++ % open.length));
    return topic.persist('cannot read', async () => {
      if (performance.now() - this.#refreshedAt > METADATA_AGE_MS)
        await topic.refresh().then(() => (this.#refreshedAt = performance.now()));
      const byLeader = new Map<Broker, [number, number][]>();
      for (const position of open)
        byLeader.set(topic.leaderOf(position[0]), [...(byLeader.get(topic.leaderOf(position[0])) ?? []), position]);
      return (
        await Promise.all(
          [...byLeader].map(([leader, offsets]) => topic.connections.fetch(leader, topic.name, offsets, wait)),
        )
      ).flat();
    });
  }

  async #take({ partition, bytes, aborted, isOutOfRange }: FetchedPartition): Promise<JobInput | undefined> {
    const { offsets, topic } = this.positions;
    const start = offsets.get(partition) as number;
    const name = `${topic.name} (partition ${partition}, from offset ${start})`;
    if (isOutOfRange) {
      offsets.set(partition, await this.positions.offsetAt(partition, 'first'));
      warn(
        `${name}: Kafka no longer has that offset, so reading goes on from ${offsets.get(partition)}.`,
        this.options,
      );
    }
    if (bytes.length === 0) return undefined;
    const request = {
      partition,
      start,
      end: this.ends?.[partition],
      aborted,
      maxRecordSize: this.options.maxRecordSize,
    };
    try {
      const { pieces, count, next, tombstones } = unwrap(
        await native().readFetched(bytes, JSON.stringify(request), this.round.asLines ?? false),
      );
      offsets.set(partition, next);
      if (tombstones > 0 && !this.#hasWarned)
        warn(`${name}: skipping ${counted(tombstones, 'record')} with no value, and any later ones.`, this.options);
      this.#hasWarned ||= tombstones > 0;
      return count > 0 ? { name, pieces } : undefined;
    } catch (error) {
      throw error instanceof FeatureloopError ? relocated(error, { file: name }) : error;
    }
  }
}
