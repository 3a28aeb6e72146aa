// A real Apache Kafka broker on loopback, from Maven Central's jars. `npm run kafka -- TOPIC...` runs one until Ctrl-C.

import { spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { Admin } from '@platformatic/kafka';

import { readKafka } from '../src/kafka/consumer.js';
import { fetchJars } from './jars.js';
import { execute, freePorts } from './programs.js';

const VERSION = '4.3.2';
const DEPENDENCIES = [
  `org.apache.kafka:kafka_2.13:${VERSION}`,
  `org.apache.kafka:kafka-tools:${VERSION}`,
  'org.slf4j:slf4j-simple:1.7.36',
];
const START_TIMEOUT_MS = 120_000;

/** The user that the SASL listener knows. */
export const USER = { username: 'pusher', password: 'a-test-password' };

export function kafkaJars(): Promise<string> {
  return fetchJars('kafka', DEPENDENCIES);
}

async function javaArguments(level: string, main: string, args: string[]): Promise<string[]> {
  return [
    '-Xmx1g',
    `-Dorg.slf4j.simpleLogger.defaultLogLevel=${level}`,
    '-cp',
    join(await kafkaJars(), '*'),
    main,
    ...args,
  ];
}

/** Runs one of Kafka's own classes, or a Java source file, and gives what it prints. */
export async function runJava(main: string, args: string[]): Promise<string> {
  return (await execute('java', await javaArguments('error', main, args), { maxBuffer: 1 << 30 })).stdout;
}

export class Broker {
  readonly folder = mkdtempSync(join(tmpdir(), 'featureloop-kafka-'));
  /** PEM, for the listener with SASL over TLS. */
  readonly certificate = join(this.folder, 'certificate.pem');
  readonly servers: string;
  readonly secureServers: string;
  readonly #properties = join(this.folder, 'server.properties');
  readonly #onExit = (): void => {
    this.#process?.kill('SIGKILL');
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  };
  #process: ChildProcess | undefined;

  private constructor([plain, secure, controller]: number[]) {
    [this.servers, this.secureServers] = [`127.0.0.1:${plain}`, `127.0.0.1:${secure}`];
    const login = 'org.apache.kafka.common.security';
    const properties = {
      'process.roles': 'broker,controller',
      'node.id': 1,
      'controller.quorum.voters': `1@127.0.0.1:${controller}`,
      'controller.listener.names': 'CONTROLLER',
      listeners: `PLAINTEXT://${this.servers},SASL_SSL://${this.secureServers},CONTROLLER://127.0.0.1:${controller}`,
      'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT',
      'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
      'listener.name.sasl_ssl.plain.sasl.jaas.config': `${login}.plain.PlainLoginModule required user_${USER.username}="${USER.password}";`,
      'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': `${login}.scram.ScramLoginModule required;`,
      'ssl.keystore.location': join(this.folder, 'keystore.p12'),
      'ssl.keystore.type': 'PKCS12',
      'ssl.keystore.password': USER.password,
      'log.dirs': join(this.folder, 'data'),
      'auto.create.topics.enable': false,
      'offsets.topic.num.partitions': 1,
      'offsets.topic.replication.factor': 1,
      'transaction.state.log.num.partitions': 1,
      'transaction.state.log.replication.factor': 1,
      'transaction.state.log.min.isr': 1,
      'group.initial.rebalance.delay.ms': 0,
      'group.min.session.timeout.ms': 1000,
    };
    writeFileSync(
      this.#properties,
      Object.entries(properties)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    );
    process.on('exit', this.#onExit);
  }

  static async start(port?: number): Promise<Broker> {
    const ports = await freePorts(3);
    const broker = new Broker(ports.with(0, port ?? (ports[0] as number)));
    const store = ['-keystore', join(broker.folder, 'keystore.p12'), '-storepass', USER.password, '-alias', 'broker'];
    await execute('keytool', [
      '-genkeypair',
      ...store,
      '-keyalg',
      'EC',
      '-dname',
      'CN=broker',
      '-ext',
      'SAN=IP:127.0.0.1',
    ]);
    await execute('keytool', ['-exportcert', ...store, '-rfc', '-file', broker.certificate]);
    const scram = `SCRAM-SHA-512=[name=${USER.username},password=${USER.password}]`;
    await runJava('kafka.tools.StorageTool', [
      'format',
      '--config',
      broker.#properties,
      '--cluster-id',
      'ZmVhdHVyZWxvb3AtdGVzdA',
      '--add-scram',
      scram,
    ]);
    await broker.run();
    return broker;
  }

  /** Starts the process, also again after `kill`. */
  async run(): Promise<void> {
    const log = join(this.folder, 'broker.log');
    rmSync(log, { force: true });
    const args = [
      `-Dorg.slf4j.simpleLogger.logFile=${log}`,
      ...(await javaArguments('info', 'kafka.Kafka', [this.#properties])),
    ];
    const child = (this.#process = spawn('java', args, { stdio: ['ignore', 'ignore', 'inherit'] }));
    const written = (): string => (existsSync(log) ? readFileSync(log, 'utf8') : '');
    for (const deadline = Date.now() + START_TIMEOUT_MS; !written().includes('Kafka Server started');) {
      if (child.exitCode !== null || Date.now() > deadline)
        throw new Error(`Kafka did not start:\n${written().slice(-3000)}`);
      await new Promise((resolve) => setTimeout(resolve, 200));
    }
  }

  async kill(): Promise<void> {
    if (this.#process?.kill('SIGKILL')) await once(this.#process, 'exit');
  }

  async stop(): Promise<void> {
    await this.kill();
    this.#onExit();
    process.off('exit', this.#onExit);
  }

  /** Returns once every partition is served, which is some time after Kafka has agreed to create them. */
  async createTopic(name: string, partitions: number): Promise<void> {
    const admin = new Admin({ clientId: 'tools', bootstrapBrokers: [this.servers], timeout: 30_000 });
    try {
      await admin.createTopics({ topics: [name], partitions, replicas: 1 });
    } finally {
      await admin.close();
    }
    // Finding the end asks each partition's leader. A topic that is not listed yet gets few retries, so they are slow.
    await readKafka(`kafka://${this.servers}/${name}`, {
      untilEnd: true,
      kafkaOptions: { 'retry.backoff.ms': 1000 },
    }).next();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [broker, topics] = [await Broker.start(9092), process.argv.length > 2 ? process.argv.slice(2) : ['features']];
  for (const topic of topics) await broker.createTopic(topic, 3);
  console.log(
    `Kafka is at ${broker.servers}, with the topics ${topics.join(', ')}. Ctrl-C stops it, and removes its data.`,
  );
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit());
}
