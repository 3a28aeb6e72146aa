// Delivers record batches. Each partition has one in flight, so a retry can neither reorder nor repeat them.

import { native, unwrap } from '../native.js';
import type { Connections } from './client.js';
import type { Topic } from './topic.js';

const MOST_WAITING_BYTES = 32 << 20;
const COUNT_AT = 57;

export interface Batch {
  /** -1 for any. */
  partition: number;
  bytes: Buffer;
}

interface Lane {
  last: Promise<void>;
  waiting: number;
  sequence: number;
}

export class Producer {
  /** The records that Kafka has acknowledged. */
  acknowledged = 0;
  readonly #lanes: Lane[] = [];
  readonly #unsettled = new Set<Promise<void>>();
  #waitingBytes = 0;
  #turn = 0;
  #failure: { error: unknown } | undefined;

  private constructor(
    readonly topic: Topic,
    readonly writers: Connections[],
    readonly identity: { id: number; epoch: number } | undefined,
  ) {}

  /** Each of the `writers` has connections of its own, and its share of the partitions. */
  static async open(topic: Topic, writers: number): Promise<Producer> {
    const [{ Connections }, { connections }] = [await import('./client.js'), topic];
    const identity = connections.settings.isIdempotent
      ? await topic.persist('cannot write to', () => connections.newProducer(topic.brokers))
      : undefined;
    return new Producer(
      topic,
      Array.from({ length: Math.min(writers, topic.partitions) }, () => new Connections(connections.settings)),
      identity,
    );
  }

  /** Waits only for room. `onAcknowledged` is called later, if all goes well. */
  async send({ partition: wanted, bytes }: Batch, onAcknowledged: () => void): Promise<void> {
    while (this.#waitingBytes > MOST_WAITING_BYTES) await Promise.race(this.#unsettled);
    if (this.#failure) throw this.#failure.error;
    const partition = wanted < 0 ? this.#leastBusy() : wanted;
    const lane = (this.#lanes[partition] ??= { last: Promise.resolve(), waiting: 0, sequence: 0 });
    const delivery: Promise<void> = lane.last
      .then(() => (this.#failure ? undefined : this.#deliver(partition, lane, bytes).then(onAcknowledged)))
      .catch((error) => void (this.#failure ??= { error }))
      .finally(() => {
        lane.waiting--;
        this.#waitingBytes -= bytes.length;
        this.#unsettled.delete(delivery);
      });
    lane.last = delivery;
    lane.waiting++;
    this.#waitingBytes += bytes.length;
    this.#unsettled.add(delivery);
  }

  /** Waits until every batch has been acknowledged, or one has failed and the others have settled. */
  async flush(): Promise<void> {
    await Promise.all(this.#unsettled);
    if (this.#failure) throw this.#failure.error;
  }

  close(): void {
    this.#failure ??= { error: new Error('The producer is closed.') };
    for (const connections of [...this.writers, this.topic.connections]) connections.close();
  }

  #leastBusy(): number {
    const { partitions } = this.topic;
    const load = (partition: number): number =>
      this.topic.hasLeader(partition) ? (this.#lanes[partition]?.waiting ?? 0) : Infinity;
    const inTurn = Array.from({ length: partitions }, (_, step) => (this.#turn + step) % partitions);
    const chosen = inTurn.reduce((best, partition) => (load(partition) < load(best) ? partition : best));
    this.#turn = chosen + 1;
    return chosen;
  }

  async #deliver(partition: number, lane: Lane, bytes: Buffer): Promise<void> {
    const [{ topic, identity }, records] = [this, bytes.readInt32BE(COUNT_AT)];
    const writer = this.writers[partition % this.writers.length] as Connections;
    unwrap(native().sealBatch(bytes, identity?.id ?? -1, identity?.epoch ?? -1, identity ? lane.sequence : -1));
    await topic.persist('cannot write to', async () => {
      if (this.#failure) throw this.#failure.error;
      await writer.produce(topic.leaderOf(partition), topic.name, partition, bytes);
    });
    lane.sequence = (lane.sequence + records) % 2 ** 31;
    this.acknowledged += records;
  }
}
