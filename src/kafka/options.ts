// Kafka's options, in Spark's spelling. Their values never appear in an error, since some are secrets.

import type { ConnectionOptions as TlsOptions } from 'node:tls';

import { invalidOption, quoted } from '../errors.js';
import { native } from '../native.js';
import { readSmallFile } from '../storage.js';

/** Such as `{ 'kafka.compression.type': 'zstd' }`; the prefix may be left out. `docs/kafka.md` lists them. */
export type KafkaOptions = Record<string, string | number | boolean>;

type Role = 'producer' | 'consumer';

const MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'] as const;
const TLS = [
  'truststore.location',
  'truststore.type',
  'truststore.certificates',
  'keystore.location',
  'keystore.type',
  'keystore.password',
  'key.password',
  'endpoint.identification.algorithm',
].map((name) => `ssl.${name}`);
const SASL = ['sasl.mechanism', 'sasl.jaas.config', 'sasl.username', 'sasl.password'];
const COMMON = [
  'bootstrap.servers',
  'client.id',
  'request.timeout.ms',
  'retries',
  'retry.backoff.ms',
  'delivery.timeout.ms',
  'security.protocol',
  ...TLS,
  ...SASL,
];
const BY_ROLE = {
  producer: ['acks', 'enable.idempotence', 'compression.type', 'batch.size', 'linger.ms', 'max.request.size'],
  consumer: ['session.timeout.ms', 'heartbeat.interval.ms', 'max.partition.fetch.bytes'],
};

export interface Settings {
  servers: { host: string; port: number }[];
  clientId: string;
  requestTimeout: number;
  deliveryTimeout: number;
  retries: number;
  retryBackoff: number;
  tls?: TlsOptions;
  sasl?: { mechanism: (typeof MECHANISMS)[number]; username: string; password: string };
  acks: 1 | -1;
  isIdempotent: boolean;
  compression: string;
  batchSize: number;
  linger: number;
  maxRequestSize: number;
  sessionTimeout: number;
  heartbeatInterval: number;
  partitionFetchBytes: number;
}

export async function settingsOf(
  servers: string | undefined,
  options: KafkaOptions = {},
  roles: Role[],
): Promise<Settings> {
  const given = new Given(options, [...COMMON, ...roles.flatMap((role) => BY_ROLE[role])]);
  const protocol = given.choice('security.protocol', ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL']);
  const [hasTls, hasSasl] = [protocol.endsWith('SSL'), protocol.startsWith('SASL')];
  const idle = [...(hasTls ? [] : TLS), ...(hasSasl ? [] : SASL)].find((name) => given.text(name) !== undefined);
  if (idle)
    throw invalidOption(`kafka.${idle} does nothing with the protocol ${protocol}`, 'Set kafka.security.protocol.');
  const acks = given.choice('acks', ['all', '-1', '1']) === '1' ? 1 : -1;
  const isIdempotent = given.choice('enable.idempotence', acks === 1 ? ['false'] : ['true', 'false']) === 'true';
  const sessionTimeout = given.count('session.timeout.ms', 45_000);
  return {
    servers: serversOf(servers ?? given.text('bootstrap.servers')),
    clientId: given.text('client.id') ?? 'featureloop',
    requestTimeout: given.count('request.timeout.ms', 30_000),
    deliveryTimeout: given.count('delivery.timeout.ms', 120_000),
    retries: given.count('retries', Infinity, 0),
    retryBackoff: given.count('retry.backoff.ms', 100, 0),
    tls: hasTls ? await tlsOf(given) : undefined,
    sasl: hasSasl ? saslOf(given) : undefined,
    acks,
    isIdempotent,
    compression: given.choice('compression.type', ['none', 'gzip', 'snappy', 'lz4', 'zstd']),
    batchSize: given.count('batch.size', 512 << 10, 0),
    linger: given.count('linger.ms', 100, 0),
    maxRequestSize: given.count('max.request.size', 1 << 20),
    sessionTimeout,
    heartbeatInterval: given.count('heartbeat.interval.ms', Math.min(3000, sessionTimeout / 3)),
    partitionFetchBytes: given.count('max.partition.fetch.bytes', 4 << 20),
  };
}

class Given {
  readonly #values: Map<string, string>;

  constructor(options: KafkaOptions, known: string[]) {
    this.#values = new Map(
      Object.entries(options).map(([name, value]) => [name.trim().replace(/^kafka\./, ''), String(value)]),
    );
    const unknown = [...this.#values.keys()].find((name) => !known.includes(name));
    if (unknown !== undefined)
      throw invalidOption(
        `the Kafka option ${quoted(unknown)} is not supported here`,
        native().suggest(unknown, known),
      );
  }

  text(name: string): string | undefined {
    return this.#values.get(name);
  }

  /** The first is the default. */
  choice<Word extends string>(name: string, words: readonly [Word, ...Word[]]): Word {
    const text = this.text(name)?.trim().toLowerCase() ?? words[0].toLowerCase();
    const found = words.find((word) => word.toLowerCase() === text);
    if (found === undefined) throw invalidOption(`kafka.${name} can only be ${words.join(' or ')} here`);
    return found;
  }

  count(name: string, usual: number, least = 1): number {
    const text = this.text(name)?.trim();
    if (text === undefined) return usual;
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) < 2 ** 31) return Number(text);
    throw invalidOption(`kafka.${name} must be a whole number from ${least} to 2^31 - 1`);
  }

  async file(name: string): Promise<Buffer | undefined> {
    const path = this.text(name);
    const bytes = path === undefined ? undefined : await readSmallFile(path, {});
    if (path !== undefined && !bytes) throw invalidOption(`kafka.${name} names ${quoted(path)}, which does not exist`);
    return bytes;
  }
}

function serversOf(text: string | undefined): Settings['servers'] {
  if (!text) throw invalidOption('--kafka-bootstrap-servers is missing');
  return text.split(',').map((server) => {
    const [, host, port = '9092'] = /^(?:\w+:\/\/)?(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?$/i.exec(server.trim()) ?? [];
    if (!host || Number(port) > 65_535)
      throw invalidOption("Kafka's servers must be host:port, with commas between them");
    return { host: host.replaceAll(/[[\]]/g, ''), port: Number(port) };
  });
}

async function tlsOf(given: Given): Promise<TlsOptions> {
  given.choice('ssl.truststore.type', ['PEM']);
  given.choice('ssl.keystore.type', ['PEM', 'PKCS12']);
  const isPem = (content: Buffer | string): boolean => content.includes('-----BEGIN');
  const [ca, keystore] = [
    (await given.file('ssl.truststore.location')) ?? given.text('ssl.truststore.certificates'),
    await given.file('ssl.keystore.location'),
  ];
  if (ca !== undefined && !isPem(ca))
    throw invalidOption("Kafka's truststore must be PEM", 'keytool -exportcert -rfc writes a certificate that way.');
  return {
    ca,
    ...(keystore && (isPem(keystore) ? { key: keystore, cert: keystore } : { pfx: keystore })),
    passphrase: given.text('ssl.key.password') ?? given.text('ssl.keystore.password'),
    ...(given.choice('ssl.endpoint.identification.algorithm', ['https', '']) === '' && {
      checkServerIdentity: () => undefined,
    }),
  };
}

function saslOf(given: Given): Settings['sasl'] {
  const credential = (name: string): string => {
    const [, double, single, bare] =
      new RegExp(`\\b${name}\\s*=\\s*(?:"((?:\\\\.|[^"\\\\])*)"|'([^']*)'|([^\\s;]+))`).exec(
        given.text('sasl.jaas.config') ?? '',
      ) ?? [];
    const value = given.text(`sasl.${name}`) ?? double?.replaceAll(/\\(.)/g, '$1') ?? single ?? bare;
    if (value === undefined)
      throw invalidOption(`SASL has no ${name}`, `Put it in kafka.sasl.jaas.config, or in kafka.sasl.${name}.`);
    return value;
  };
  return {
    mechanism: given.choice('sasl.mechanism', MECHANISMS),
    username: credential('username'),
    password: credential('password'),
  };
}
