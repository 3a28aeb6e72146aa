// The options and results of a push. `docs/push.md` explains them.

import type { TableInput } from '../input.js';
import type { ReadKafkaOptions } from '../kafka/consumer.js';
import type { KafkaOptions } from '../kafka/options.js';
import type { ReadOptions, SpillOptions, WriteOptions } from '../options.js';

export interface JoinSourcesOptions extends ReadOptions, SpillOptions {
  /** Works on this entity alone. */
  entity?: string;
  /** The column whose greatest value picks among the different rows of one key. */
  orderBy?: string;
}

export interface SourceOptions extends JoinSourcesOptions {
  /** The folder that has each table `db.name` at `db.db/name`. */
  warehouse?: string | URL;
  /** Paths by `db.name`. */
  tables?: Record<string, string | URL>;
  /** The partition to read of each source that has them. Default: its latest. */
  partition?: string;
  /** Of paths. Default: `ts`. */
  partitionColumn?: string;
  /** Of tables. Default: `process_date`. */
  tablePartitionColumn?: string;
}

export interface MessageOptions extends JoinSourcesOptions {
  /** The entities in a message. Default: 20. */
  intraBatchSize?: number;
}

export interface WriteToKafkaOptions extends ReadOptions, SpillOptions {
  /** `host:port`, with commas between them. */
  kafkaBootstrapServers?: string;
  kafkaTopic: string;
  kafkaOptions?: KafkaOptions;
  /** The writers that work in parallel, each with connections of its own. Default: 1. */
  kafkaNumBatches?: number;
  /** The most entities a second. */
  rateLimit?: number;
  /** A file that says how far the push has come, from which the same push resumes. Success removes it. */
  checkpoint?: string | URL;
}

export interface PushOptions
  extends SourceOptions, MessageOptions, Partial<WriteToKafkaOptions>, WriteOptions, ReadKafkaOptions {
  /** Gets the messages, with or without Kafka. */
  output?: string | URL;
  /** The first and the last day of a backfill, as `YYYY-MM-DD`. Each replaces `{date}` in the topic and the output. */
  from?: string;
  to?: string;
  /** Rows to push in place of the sources: a table, a stream of tables, or `kafka://HOSTS/TOPIC`. */
  input?: TableInput;
  /** The type of a topic's rows, if they are not JSON: a `.proto` file or a descriptor set, and a name in it. */
  proto?: string;
  message?: string;
  include?: string[];
  /** Checks and counts everything, and writes and sends nothing. */
  dryRun?: boolean;
  /** The messages of an earlier push. Entities whose values are the same there are not sent. */
  changedSince?: string | URL;
  /** Gets the messages of all entities, once the push has succeeded. It may be the file that `changedSince` names. */
  saveSnapshot?: string | URL;
}

/** What Kafka acknowledged. */
export interface Delivered {
  /** A message that was too large counts as the records that it was split into. */
  records: number;
  entities: number;
}

/** A backfill or a stream gives its sums. */
export interface PushSummary {
  /** Of all sources. */
  rowsIn: number;
  /** The entities in the messages. */
  entities: number;
  unchanged: number;
  /** Entities that are not sent, since a row of theirs is in quarantine. */
  withheld: number;
  messages: number;
  bytes: number;
  quarantined: number;
  /** For each feature, the entities that were joined, and those of them that took its default. */
  features: { entity: string; group: string; feature: string; values: number; defaults: number }[];
  /** By source, the partition that was read last. */
  partitions: Record<string, string>;
  /** Less than the messages hold, if an earlier run had delivered some. */
  delivered?: Delivered;
}
