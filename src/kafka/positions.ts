// Which partitions a consumer reads, and from where: alone, or as a member of a group.

import { setTimeout as sleep } from 'node:timers/promises';

import type { Membership } from './client.js';
import { Setback } from './setback.js';
import type { Topic } from './topic.js';

export class Positions {
  /** The next offset of each partition that is ours. */
  offsets = new Map<number, number>();
  #membership: Membership | undefined;
  /** That for which `offsets` holds. */
  #generation: number | undefined;

  /** `start` is where a partition with no committed offset begins. */
  constructor(
    readonly topic: Topic,
    readonly group: string | undefined,
    readonly start: 'first' | 'last',
  ) {}

  /** Gives true if the partitions have been shared out anew, and the offsets are back at those that were committed. */
  async update(): Promise<boolean> {
    if (this.group !== undefined) return this.#asMember((membership) => this.#followGroup(membership));
    // Partitions that are added later are read from their start.
    const end = this.offsets.size === 0 ? this.start : 'first';
    for (let partition = this.offsets.size; partition < this.topic.partitions; partition++)
      this.offsets.set(partition, await this.offsetAt(partition, end));
    return false;
  }

  offsetAt(partition: number, end: 'first' | 'last'): Promise<number> {
    const { topic } = this;
    return topic.persist('cannot read', async () =>
      topic.connections.offset(topic.leaderOf(partition), topic.name, partition, end),
    );
  }

  /** A partition that has gone to another member is that one's to commit, and it reads our records again. */
  async commit(): Promise<void> {
    if (this.group === undefined) return;
    await this.#asMember((membership) =>
      membership.commit([...this.offsets].filter(([partition]) => membership.partitions.includes(partition))),
    );
  }

  async close(): Promise<void> {
    const membership = this.#membership;
    this.#membership = this.#generation = undefined;
    await membership?.leave();
  }

  async #followGroup(membership: Membership): Promise<boolean> {
    while (membership.generation < 0 && !this.topic.signal?.aborted) await sleep(50);
    const { generation, partitions } = membership;
    if (generation === this.#generation) return false;
    const [committed, offsets] = [
      partitions.length > 0 ? await membership.committed(partitions) : [],
      new Map<number, number>(),
    ];
    const isNew = (partition: number): boolean => (committed[partition] ?? -1) < 0;
    for (const partition of partitions)
      offsets.set(
        partition,
        isNew(partition) ? await this.offsetAt(partition, this.start) : (committed[partition] as number),
      );
    // Or a member that died before its first commit would come back to a later end.
    await membership.commit([...offsets].filter(([partition]) => isNew(partition)));
    [this.offsets, this.#generation] = [offsets, generation];
    return true;
  }

  /** The library keeps to a coordinator that has gone, so after a failure we join afresh. */
  #asMember<T>(work: (membership: Membership) => Promise<T>): Promise<T> {
    const { topic, group = '' } = this;
    return topic.persist(`the group ${JSON.stringify(group)} cannot read`, async () => {
      try {
        if (!this.#membership) {
          this.#membership = new (await import('./client.js')).Membership(
            topic.connections.settings,
            group,
            topic.name,
          );
          await this.#membership.join();
        }
        return await work(this.#membership);
      } catch (error) {
        if (error instanceof Setback) await this.close();
        throw error;
      }
    });
  }
}
