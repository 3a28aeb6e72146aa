// The one module that knows the client library, which gives us connections, TLS, SASL, requests and consumer groups.
//
// Its producer and its stream of messages are not used. They do not bound a request's size, they send all of a retried
// request to the first partition's new leader, and they open records in JavaScript. So batches cross here as bytes.

import * as kafka from '@platformatic/kafka';

import { messageOf } from '../errors.js';
import type { Settings } from './options.js';
import { Setback } from './setback.js';

export interface Broker {
  host: string;
  port: number;
}

export interface FetchedPartition {
  partition: number;
  /** Whole batches, and perhaps the start of one more. */
  bytes: Uint8Array;
  /** The producer and the first offset of each aborted transaction. */
  aborted: [number, number][];
  isOutOfRange: boolean;
}

type Api<Response> = (connection: kafka.Connection, ...args: never[]) => Promise<Response>;

const READ_COMMITTED = 1;
const MOST_FETCHED_BYTES = 32 << 20;

const produce = kafka.createAPI(0, 9, produceRequest, kafka.produceV9.parseResponse);
const fetch = kafka.createAPI(1, 12, kafka.fetchV12.createRequest, fetchResponse);

function produceRequest(acks: number, timeout: number, topic: string, partition: number, batch: Buffer): kafka.Writer {
  const partitionData = (writer: kafka.Writer): void =>
    void writer
      .appendInt32(partition)
      .appendUnsignedVarInt(batch.length + 1)
      .append(batch);
  const topicData = (writer: kafka.Writer): void =>
    void writer.appendString(topic).appendArray([partition], partitionData);
  return kafka.Writer.create()
    .appendString(null)
    .appendInt16(acks)
    .appendInt32(timeout)
    .appendArray([topic], topicData)
    .appendTaggedFields();
}

function fetchResponse(
  _id: number,
  _key: number,
  _version: number,
  reader: kafka.Reader,
): { errorCode: number; partitions: (Omit<FetchedPartition, 'isOutOfRange'> & { errorCode: number })[] } {
  const partitionData = (): ReturnType<typeof fetchResponse>['partitions'][number] => {
    const [partition, errorCode] = [reader.readInt32(), reader.readInt16()];
    // The high watermark, the last stable offset and the log's start.
    reader.skip(24);
    const aborted = reader.readArray((): [number, number] => [Number(reader.readInt64()), Number(reader.readInt64())]);
    // The preferred replica.
    reader.skip(4);
    return { partition, errorCode, aborted, bytes: reader.readNullableBytes() ?? new Uint8Array() };
  };
  const errorCode = reader.skip(4).readInt16();
  return {
    errorCode,
    partitions: reader
      .skip(4)
      .readArray(() => (reader.readString(), reader.readArray(partitionData)))
      .flat(),
  };
}

function connectionOptions({ requestTimeout, tls, sasl, servers }: Settings): kafka.ConnectionOptions {
  const isNamed = servers.every(({ host }) => /[a-z]/i.test(host) && !host.includes(':'));
  return {
    requestTimeout,
    connectTimeout: Math.min(requestTimeout, 10_000),
    tls,
    tlsServerName: Boolean(tls) && isNamed,
    sasl,
  };
}

/** Gives the function that cuts all of a pool's connections. Closing them in good order can wait for ever. */
function supervise(pool: kafka.ConnectionPool): () => void {
  const connections = new Set<kafka.Connection>();
  pool.on('connecting', ({ connection }) => {
    // The pool hears only a connection's first error, and a second would end the process.
    connection.on('error', () => connection.socket?.destroy()).once('close', () => connections.delete(connection));
    connections.add(connection);
  });
  return () => {
    for (const connection of connections) connection.socket?.destroy(new Error('The client was closed.'));
    pool.close().catch(() => {});
  };
}

/** A connection to each broker that is asked something. Every failure is a `Setback`. */
export class Connections {
  readonly close: () => void;
  readonly #pool: kafka.ConnectionPool;

  constructor(readonly settings: Settings) {
    this.#pool = new kafka.ConnectionPool(settings.clientId, connectionOptions(settings));
    this.close = supervise(this.#pool);
  }

  /** Each partition's leader, if it has one just now. */
  async leaders(brokers: Broker[], topic: string): Promise<(Broker | undefined)[]> {
    const response = await this.#call(brokers, kafka.metadataV9.api.async, [topic], false, false);
    const { errorCode = 0, partitions = [] } = response.topics[0] ?? {};
    check(errorCode);
    const inOrder = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
    return inOrder.map(({ leaderId }) => response.brokers.find(({ nodeId }) => nodeId === leaderId));
  }

  async newProducer(brokers: Broker[]): Promise<{ id: number; epoch: number }> {
    const response = await this.#call(
      brokers,
      kafka.initProducerIdV3.api.async,
      null,
      this.settings.requestTimeout,
      -1n,
      -1,
    );
    check(response.errorCode);
    return { id: Number(response.producerId), epoch: response.producerEpoch };
  }

  async produce(leader: Broker, topic: string, partition: number, batch: Buffer): Promise<void> {
    const { acks, requestTimeout } = this.settings;
    const { responses } = await this.#call([leader], produce.async, acks, requestTimeout, topic, partition, batch);
    const { errorCode = -1, errorMessage } = responses[0]?.partitionResponses[0] ?? {};
    if (kafka.protocolErrorsCodesById[errorCode] !== 'DUPLICATE_SEQUENCE_NUMBER') check(errorCode, errorMessage);
  }

  /** The first offset that a partition has, or the one after its last. */
  async offset(leader: Broker, topic: string, partitionIndex: number, end: 'first' | 'last'): Promise<number> {
    const partitions = [{ partitionIndex, currentLeaderEpoch: -1, timestamp: end === 'first' ? -2n : -1n }];
    const response = await this.#call([leader], kafka.listOffsetsV6.api.async, -1, READ_COMMITTED, [
      { name: topic, partitions },
    ]);
    const { errorCode = -1, offset } = response.topics[0]?.partitions[0] ?? {};
    check(errorCode);
    return Number(offset);
  }

  async fetch(
    leader: Broker,
    topic: string,
    offsets: [partition: number, offset: number][],
    wait: number,
  ): Promise<FetchedPartition[]> {
    const epochs = {
      currentLeaderEpoch: -1,
      lastFetchedEpoch: -1,
      partitionMaxBytes: this.settings.partitionFetchBytes,
    };
    const topics = [
      {
        topicId: topic,
        partitions: offsets.map(([partition, offset]) => ({ partition, fetchOffset: BigInt(offset), ...epochs })),
      },
    ];
    const response = await this.#call(
      [leader],
      fetch.async,
      wait,
      1,
      MOST_FETCHED_BYTES,
      READ_COMMITTED,
      0,
      -1,
      topics,
      [],
      '',
    );
    check(response.errorCode);
    return response.partitions.map(({ errorCode, ...fetched }) => {
      const isOutOfRange = kafka.protocolErrorsCodesById[errorCode] === 'OFFSET_OUT_OF_RANGE';
      if (!isOutOfRange) check(errorCode);
      return Object.assign(fetched, { isOutOfRange });
    });
  }

  /** Asks the first broker that can be reached. An answer that holds error codes is still an answer. */
  async #call<Response>(brokers: Broker[], api: Api<Response>, ...args: unknown[]): Promise<Response> {
    let connection: kafka.Connection | undefined;
    try {
      connection = await this.#pool.getFirstAvailable(brokers);
      return await api(connection, ...(args as never[]));
    } catch (error) {
      if (error instanceof kafka.ResponseError) return error.response as Response;
      // After a time-out, the library would stumble over the late answer.
      connection?.socket.destroy();
      throw setbackOf(error);
    }
  }
}

function check(errorCode: number, detail?: string | null): void {
  if (errorCode === 0) return;
  const known = kafka.protocolErrors[kafka.protocolErrorsCodesById[errorCode] ?? ''];
  throw new Setback(detail || known?.message || `error code ${errorCode}`, known?.canRetry ?? false, known?.id);
}

function setbackOf(error: unknown): Setback {
  const chain = (thrown: unknown): unknown[] => {
    const inner = thrown instanceof AggregateError ? thrown.errors[0] : (thrown as Error | undefined)?.cause;
    return inner ? [thrown, ...chain(inner)] : [thrown];
  };
  const causes = chain(error);
  const {
    code = '',
    apiId,
    serverErrorMessage,
  } = causes.at(-1) as { code?: string; apiId?: string; serverErrorMessage?: string };
  const isRefusal =
    causes.some((cause) => cause instanceof kafka.AuthenticationError) ||
    /CERT|TLS|SSL|SIGN|AUTHORIZ/.test(`${code} ${apiId}`);
  return new Setback(serverErrorMessage || messageOf(causes.at(-1)), !isRefusal, apiId, error);
}

/** One membership of a consumer group. The library sends its heartbeats, and joins again when the group rebalances. */
export class Membership {
  readonly #consumer: kafka.Consumer;
  readonly #cut: () => void;
  #failure: unknown;

  constructor(
    settings: Settings,
    groupId: string,
    readonly topic: string,
  ) {
    const { clientId, servers, sessionTimeout, heartbeatInterval } = settings;
    // A request to join is answered only when every member has come, or has been given up on.
    const options = connectionOptions({ ...settings, requestTimeout: settings.requestTimeout + sessionTimeout });
    const timing = {
      sessionTimeout,
      heartbeatInterval,
      rebalanceTimeout: sessionTimeout,
      retries: 1,
      retryDelay: settings.retryBackoff,
    };
    this.#consumer = new kafka.Consumer({ ...options, ...timing, clientId, groupId, bootstrapBrokers: servers });
    this.#cut = supervise(this.#consumer.connections);
    this.#consumer.on('error', (error) => (this.#failure = error));
    this.#consumer.on('consumer:heartbeat:error', ({ error }) => (this.#failure = error));
    this.#consumer.topics.track(topic);
  }

  /** It changes whenever the partitions are shared out anew. */
  get generation(): number {
    if (this.#failure) throw setbackOf(this.#failure);
    return this.#consumer.isActive() ? this.#consumer.generationId : -1;
  }

  get partitions(): number[] {
    return this.#consumer.assignments?.find(({ topic }) => topic === this.topic)?.partitions ?? [];
  }

  async join(): Promise<void> {
    await this.#consumer.joinGroup({}).catch(rethrow);
  }

  /** By partition; negative for one that has none. */
  async committed(partitions: number[]): Promise<number[]> {
    const offsets = await this.#consumer
      .listCommittedOffsets({ topics: [{ topic: this.topic, partitions }] })
      .catch(rethrow);
    return Array.from(offsets.get(this.topic) ?? [], (offset) => Number(offset ?? -1));
  }

  async commit(positions: [partition: number, offset: number][]): Promise<void> {
    const offsets = positions.map(([partition, offset]) => ({
      topic: this.topic,
      partition,
      offset: BigInt(offset),
      leaderEpoch: -1,
    }));
    if (offsets.length > 0) await this.#consumer.commit({ offsets }).catch(rethrow);
  }

  /** Leaving lets the others take over at once. If that fails, they do when the session has timed out. */
  async leave(): Promise<void> {
    const timer = setTimeout(this.#cut, 2000);
    await Promise.resolve(this.#consumer.close(true)).catch(() => {});
    clearTimeout(timer);
    this.#cut();
  }
}

function rethrow(error: unknown): never {
  throw setbackOf(error);
}
