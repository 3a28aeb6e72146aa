// Takes a job's record batches to Kafka: at a pace, and with a checkpoint. `outbox.rs` lays out the pieces.

import { setTimeout as sleep } from 'node:timers/promises';

import { errorFromDetails, FeatureloopError, invalidOption } from '../errors.js';
import { pathOf } from '../input.js';
import { runJob, warn } from '../job.js';
import type { JobRequest } from '../job.js';
import type { Settings } from '../kafka/options.js';
import { Producer } from '../kafka/producer.js';
import { Topic } from '../kafka/topic.js';
import { counted, grouped } from '../words.js';
import { Checkpoint } from './checkpoint.js';
import type { Mark } from './checkpoint.js';
import type { Delivered, WriteToKafkaOptions } from './options.js';

const PIECE_HEAD = 16;
const SAVE_INTERVAL_MS = 250;

/** What a job says before its first piece. */
interface Outbox {
  messages: number;
  entities: number;
  fingerprint: string;
}

export class Delivery {
  readonly delivered: Delivered = { records: 0, entities: 0 };
  #producer: Producer | undefined;
  /** When the rate limit lets the next batch go. */
  #nextAt = 0;

  private constructor(
    readonly settings: Settings,
    readonly options: WriteToKafkaOptions,
    readonly target: string,
    readonly checkpoint: Checkpoint | undefined,
  ) {}

  /** `range` tells one backfill from another. */
  static async open(settings: Settings, options: WriteToKafkaOptions, range = ''): Promise<Delivery> {
    const { kafkaTopic, kafkaNumBatches = 1, rateLimit = 1, checkpoint } = options;
    if (!kafkaTopic) throw invalidOption('--kafka-topic is missing');
    if (!Number.isSafeInteger(kafkaNumBatches) || kafkaNumBatches < 1)
      throw invalidOption('kafkaNumBatches must be a whole number of 1 or more');
    if (!(rateLimit > 0 && rateLimit < Infinity)) throw invalidOption('rateLimit must be a number above 0');
    const target =
      `${settings.servers.map(({ host, port }) => `${host}:${port}`).toSorted()}/${kafkaTopic} ${range}`.trim();
    return new Delivery(
      settings,
      options,
      target,
      checkpoint === undefined ? undefined : await Checkpoint.open(pathOf(checkpoint), options),
    );
  }

  /** The day of a backfill that an earlier run had reached. */
  get resumedDay(): string | undefined {
    return this.checkpoint?.earlier?.target === this.target ? this.checkpoint.earlier.day : undefined;
  }

  /** Fails unless the day's topic is there. */
  async connect(day?: string): Promise<Producer> {
    const name = this.options.kafkaTopic.replaceAll('{date}', day ?? '{date}');
    if (this.#producer?.topic.name === name) return this.#producer;
    this.close();
    const topic = await Topic.open(name, this.settings, this.options.signal);
    try {
      return (this.#producer = await Producer.open(topic, this.options.kafkaNumBatches ?? 1));
    } catch (error) {
      topic.connections.close();
      throw error;
    }
  }

  /** Runs a job that has an outbox, until all of that is acknowledged. */
  async run<Summary>(request: JobRequest, day?: string): Promise<Summary> {
    const [producer, { compression, batchSize, maxRequestSize }] = [await this.connect(day), this.settings];
    const { rateLimit } = this.options;
    const kafka = {
      partitions: producer.topic.partitions,
      compression,
      batchSize,
      maxRequestSize,
      rateLimit,
      hasCheckpoint: Boolean(this.checkpoint),
    };
    if (request.options.sparkMaster !== undefined) return this.#runOnSpark(request, kafka, producer.topic.name);
    const [pending, before] = [new Set<{ position: number }>(), producer.acknowledged];
    let [outbox, start, reached, savedAt] = [undefined as Outbox | undefined, 0, 0, 0];
    const save = async (): Promise<void> => {
      // Positions only grow, so the oldest batch that waits has the least.
      const messages = pending.values().next().value?.position ?? reached;
      savedAt = performance.now();
      if (outbox) await this.checkpoint?.save({ target: this.target, day, fingerprint: outbox.fingerprint, messages });
    };
    const answer = async (question: Outbox | null): Promise<number | null> => {
      if (question) start = reached = this.#resumeAt((outbox = question), day);
      else reached = await producer.flush().then(() => outbox?.messages ?? 0);
      return save().then(() => start);
    };
    const take = async (piece: Uint8Array): Promise<void> => {
      const bytes = Buffer.from(piece.buffer, piece.byteOffset, piece.length);
      const [entities, entry] = [bytes.readUInt32LE(4), { position: (reached = Number(bytes.readBigUInt64LE(8))) }];
      pending.add(entry);
      await this.#pace(entities);
      await producer.send({ partition: bytes.readInt32LE(0), bytes: bytes.subarray(PIECE_HEAD) }, () => {
        pending.delete(entry);
        this.delivered.entities += entities;
      });
      if (performance.now() - savedAt > SAVE_INTERVAL_MS) await save();
    };
    try {
      return await runJob<Summary>({ ...request, options: { ...request.options, kafka }, answer }, take);
    } catch (error) {
      await producer.flush().catch(() => {});
      // The first failure is the one to tell of.
      await save().catch(() => {});
      throw outbox ? this.#withCount(error, start + producer.acknowledged - before, outbox) : error;
    } finally {
      this.delivered.records += producer.acknowledged - before;
    }
  }

  /** Spark's connector sends, once the topic has been found from here. */
  async #runOnSpark<Summary>(request: JobRequest, kafka: object, topic: string): Promise<Summary> {
    const { kafkaOptions = {}, kafkaNumBatches, rateLimit } = this.options;
    const prefixed = Object.entries(kafkaOptions).map(([name, value]) => [
      name.replace(/^(kafka\.)?/, 'kafka.'),
      value,
    ]);
    const kafkaTarget = {
      kafka_bootstrap_servers: this.settings.servers.map(({ host, port }) => `${host}:${port}`).join(),
      kafka_topic: topic,
      additional_options: Object.fromEntries(prefixed),
      kafka_num_batches: kafkaNumBatches,
      rate_limit: rateLimit,
    };
    const summary = await runJob<Summary & Outbox>({ ...request, options: { ...request.options, kafka, kafkaTarget } });
    this.delivered.records += summary.messages;
    this.delivered.entities += summary.entities;
    return summary;
  }

  close(): void {
    this.#producer?.close();
    this.#producer = undefined;
  }

  #resumeAt({ fingerprint }: Outbox, day: string | undefined): number {
    const earlier: Mark | undefined = this.checkpoint?.earlier;
    if (!earlier || (earlier.target === this.target && earlier.day !== day)) return 0;
    if (earlier.target === this.target && earlier.fingerprint === fingerprint) return earlier.messages;
    warn(
      `${this.checkpoint?.file} is the checkpoint of other data or another topic, so the push starts from the beginning.`,
      this.options,
    );
    return 0;
  }

  async #pace(entities: number): Promise<void> {
    const { rateLimit, signal } = this.options;
    if (rateLimit === undefined) return;
    const wait = this.#nextAt - performance.now();
    this.#nextAt = Math.max(this.#nextAt, performance.now()) + (1000 * entities) / rateLimit;
    // The job notices a cancelling.
    if (wait > 0) await sleep(wait, undefined, { signal }).catch(() => {});
  }

  #withCount(error: unknown, acknowledged: number, { messages }: Outbox): unknown {
    if (!(error instanceof FeatureloopError)) return error;
    const next = this.checkpoint
      ? 'The same command resumes the push.'
      : 'With --checkpoint, a push that fails can be resumed.';
    const reason = `${error.reason.replace(/\.$/, '')}; ${grouped(acknowledged)} of ${counted(messages, 'message')} were acknowledged`;
    return errorFromDetails({
      code: error.code,
      reason,
      hint: [error.hint, next].filter(Boolean).join(' '),
      cause: error.cause,
    });
  }
}
