import { invalidOption } from '../errors.js';
import { inputGroups, isOpenEnded, withInputs } from '../input.js';
import type { TableInput } from '../input.js';
import type { JobRequest } from '../job.js';
import { settingsOf } from '../kafka/options.js';
import type { JobInput } from '../native.js';
import { withMemoryLimit } from '../options.js';
import type { StorageOptions } from '../options.js';
import { collectTable, streamInput } from '../table/table.js';
import type { Table } from '../table/table.js';
import { Delivery } from './delivery.js';
import { loadDetails } from './metadata.js';
import type { FeaturesDetails, FeatureStoreOptions } from './metadata.js';
import type {
  Delivered,
  MessageOptions,
  PushOptions,
  PushSummary,
  SourceOptions,
  WriteToKafkaOptions,
} from './options.js';
import { planOf } from './plan.js';
import { push } from './push.js';

/**
 * Pushes a job's features to BharatMLStack's online feature store. `push` does it all, in bounded memory; the other
 * methods are its steps.
 *
 * @example
 * const client = new OnlineFeatureStoreClient({ metadataUrl, jobId: 'user-features', fgsToConsider: ['profile'] });
 * const { entities } = await client.push({ kafkaBootstrapServers: 'kafka:9092', kafkaTopic: 'features' });
 */
export class OnlineFeatureStoreClient {
  readonly #options: FeatureStoreOptions;
  #details: FeaturesDetails | undefined;

  constructor(options: FeatureStoreOptions) {
    this.#options = { ...options };
  }

  /** The job's entities and features. They are fetched once, so that all steps agree on their order. */
  async getFeaturesDetails({
    signal = new AbortController().signal,
  }: { signal?: AbortSignal } = {}): Promise<FeaturesDetails> {
    const details = this.#details ?? (await loadDetails(this.#options, signal));
    return structuredClone((this.#details ??= details));
  }

  /** The sources of one entity, joined: its keys as text, and a column for each feature, with defaults for nulls. */
  async readSources(options: SourceOptions = {}): Promise<Table> {
    const details = await this.getFeaturesDetails(options);
    const labels = Object.keys(details.keys);
    if (labels.length !== 1 && options.entity === undefined)
      throw invalidOption(
        `the job has ${labels.length} entities, and a table holds one`,
        'Name it with the option entity.',
      );
    return collectTable(withProduct(planOf(details, this.#withStorage(options)), 'joined'));
  }

  /**
   * Rows to a table with the columns `value` and `intra_batch_id`; or a stream of tables to a stream of those. A feature's
   * column has its name in the joined table, or in its source.
   */
  generateProtobufMessages(rows: AsyncIterable<Table | object>, options?: MessageOptions): AsyncGenerator<Table, void>;
  generateProtobufMessages(rows: TableInput, options?: MessageOptions): Promise<Table>;
  generateProtobufMessages(
    rows: TableInput | AsyncIterable<object>,
    options: MessageOptions = {},
  ): Promise<Table> | AsyncGenerator<Table, void> {
    const [input, requester] = [rows as TableInput, () => this.#messageRequester(options)];
    if (!isOpenEnded(input))
      return requester().then((request) =>
        withInputs(input, options.signal, (inputs) => collectTable(request(inputs))),
      );
    return (async function* () {
      yield* streamInput(input, options, await requester());
    })();
  }

  /** Sends a table of messages. Of a stream, each table is acknowledged before the next is asked for. */
  async writeToKafka(messages: TableInput, options: WriteToKafkaOptions): Promise<Delivered> {
    if (options?.checkpoint !== undefined && isOpenEnded(messages))
      throw invalidOption('a stream cannot have a checkpoint');
    const { kafkaOptions, ...rest } = this.#withStorage(options);
    const delivery = await Delivery.open(
      await settingsOf(options.kafkaBootstrapServers, kafkaOptions, ['producer']),
      rest,
    );
    try {
      await delivery.connect();
      for await (const inputs of inputGroups(messages, options.signal))
        await delivery.run({ name: 'sendMessages', inputs, options: { ...withMemoryLimit(rest) } });
      await delivery.checkpoint?.remove();
      return delivery.delivered;
    } finally {
      delivery.close();
    }
  }

  /** Reads, joins, checks and sends, as `featureloop push` does. Nothing is sent until every value has been checked. */
  async push(options: PushOptions): Promise<PushSummary> {
    return push(await this.getFeaturesDetails(options), this.#withStorage(options));
  }

  /** The client's storage options hold for each call that has none. */
  #withStorage<Options extends StorageOptions>(options: Options): Options {
    return { ...options, storageOptions: options?.storageOptions ?? this.#options.storageOptions };
  }

  async #messageRequester(options: MessageOptions): Promise<(inputs: JobInput[]) => JobRequest> {
    const details = await this.getFeaturesDetails(options);
    return (inputs) => withProduct(planOf(details, this.#withStorage(options), inputs), 'messages');
  }
}

function withProduct(request: JobRequest, product: string): JobRequest {
  return { ...request, options: { ...request.options, product } };
}
