// A topic's leaders, and patience with a cluster in which they move.

import { setTimeout as sleep } from 'node:timers/promises';

import { unlessAborted } from '../abort.js';
import { FeatureloopError, invalidOption, quoted, throwIfCancelled } from '../errors.js';
import type { Broker, Connections } from './client.js';
import type { Settings } from './options.js';
import { Setback } from './setback.js';

const LONGEST_BACKOFF_MS = 1000;
/** A cluster that has never answered is more likely misnamed than restarting. */
const FIRST_RETRIES = 3;

const HINTS: Record<string, string> = {
  UNKNOWN_TOPIC_OR_PARTITION: 'featureloop does not create topics.',
  MESSAGE_TOO_LARGE: "Set kafka.max.request.size to no more than the topic's max.message.bytes.",
  SASL_AUTHENTICATION_FAILED: 'Check the user, the password and kafka.sasl.mechanism.',
};

export class Topic {
  #leaders: (Broker | undefined)[] = [];
  #refresh: Promise<void> | undefined;

  private constructor(
    readonly name: string,
    readonly connections: Connections,
    readonly signal: AbortSignal | undefined,
  ) {}

  /** Fails unless the cluster answers and has the topic. The library is loaded only here. */
  static async open(name: string, settings: Settings, signal: AbortSignal | undefined): Promise<Topic> {
    if (!/^[\w.-]{1,249}$/.test(name)) throw invalidOption(`${quoted(name)} cannot be the name of a topic`);
    const topic = new Topic(name, new (await import('./client.js')).Connections(settings), signal);
    const patience = { retries: Math.min(settings.retries, FIRST_RETRIES), deliveryTimeout: settings.requestTimeout };
    try {
      await topic.persist('cannot open', () => topic.refresh(), patience);
    } catch (error) {
      topic.connections.close();
      throw error;
    }
    return topic;
  }

  get partitions(): number {
    return this.#leaders.length;
  }

  /** Those that were named, and those that they told of. */
  get brokers(): Broker[] {
    return [...this.connections.settings.servers, ...new Set(this.#leaders.filter((leader) => leader !== undefined))];
  }

  hasLeader(partition: number): boolean {
    return this.#leaders[partition] !== undefined;
  }

  leaderOf(partition: number): Broker {
    const leader = this.#leaders[partition];
    if (!leader) throw new Setback(`partition ${partition} has no leader`, true);
    return leader;
  }

  refresh(): Promise<void> {
    return (this.#refresh ??= this.connections
      .leaders(this.brokers, this.name)
      .then((leaders) => void (this.#leaders = leaders))
      .finally(() => (this.#refresh = undefined)));
  }

  /** Tries until it works, or cannot, or the time is up. `what` starts the message, as in "cannot write to". */
  async persist<T>(what: string, attempt: () => Promise<T>, patience: Partial<Settings> = {}): Promise<T> {
    const { retries, retryBackoff, deliveryTimeout } = { ...this.connections.settings, ...patience };
    const deadline = performance.now() + deliveryTimeout;
    for (let failures = 0; ; failures++) {
      throwIfCancelled(this.signal);
      try {
        if (failures > 0 && this.partitions > 0) await unlessAborted(this.refresh(), this.signal);
        return await unlessAborted(attempt(), this.signal);
      } catch (error) {
        if (!(error instanceof Setback)) throw error;
        const backoff = Math.min(retryBackoff * 2 ** failures, Math.max(retryBackoff, LONGEST_BACKOFF_MS));
        if (!error.canRetry || failures >= retries || performance.now() + backoff > deadline)
          throw this.#failure(what, error);
        await sleep(backoff, undefined, { signal: this.signal }).catch(() => {});
      }
    }
  }

  #failure(what: string, cause: Setback): FeatureloopError {
    const servers = this.connections.settings.servers.map(({ host, port }) => `${host}:${port}`).join(',');
    const why = cause.id === 'UNKNOWN_TOPIC_OR_PARTITION' ? 'there is no such topic' : cause.message;
    const hint = cause.id ? HINTS[cause.id] : 'Check the address, and kafka.security.protocol.';
    return new FeatureloopError({
      code: 'KAFKA_FAILED',
      reason: `${what} the topic ${quoted(this.name)} at ${servers}: ${why}`,
      hint,
      cause,
    });
  }
}
