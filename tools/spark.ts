// A standalone Spark master with two workers, on loopback. `npm run spark` runs one until Ctrl-C.

import { spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { fetchJars } from './jars.js';
import { execute, freePorts, untilListening } from './programs.js';
import { pythonEnvironment } from './python.js';

const WORKERS = 2;

export interface Installation {
  python: string;
  home: string;
  /** Spark's connectors for Kafka and protobuf. */
  jars: string;
}

/** `SPARK_REQUIREMENTS` names another list of Python packages, to try another version of Spark. */
export async function installSpark(): Promise<Installation> {
  const python = join(await pythonEnvironment(process.env.SPARK_REQUIREMENTS), 'python');
  const { stdout } = await execute(python, ['-c', 'import pyspark; print(pyspark.__version__, pyspark.__path__[0])']);
  const [version = '', ...home] = stdout.trim().split(' ');
  const modules = ['sql-kafka-0-10', 'token-provider-kafka-0-10', 'protobuf'];
  const libraries = [
    ...modules.map((name) => `org.apache.spark:spark-${name}_${version.startsWith('3') ? '2.12' : '2.13'}:${version}`),
    'org.apache.kafka:kafka-clients:3.9.1',
    'org.apache.commons:commons-pool2:2.12.1',
  ];
  return { python, home: home.join(' '), jars: await fetchJars('spark', libraries, true) };
}

export class Cluster {
  readonly #folder = mkdtempSync(join(tmpdir(), 'featureloop-spark-'));
  readonly #processes: ChildProcess[] = [];
  readonly master: string;
  /** What a driver needs in order to use it. */
  readonly variables: Record<string, string>;

  private constructor(
    readonly installation: Installation,
    port: number,
  ) {
    const { python, home, jars } = installation;
    const defaults = {
      'spark.driver.host': '127.0.0.1',
      'spark.ui.enabled': false,
      'spark.ui.showConsoleProgress': false,
      'spark.default.parallelism': WORKERS,
      'spark.sql.shuffle.partitions': 2 * WORKERS,
      'spark.sql.session.timeZone': 'UTC',
      'spark.sql.warehouse.dir': join(this.#folder, 'warehouse'),
      'spark.driver.extraClassPath': join(jars, '*'),
      'spark.executor.extraClassPath': join(jars, '*'),
    };
    const lines = Object.entries(defaults).map((pair) => `${pair.join(' ')}\n`);
    writeFileSync(join(this.#folder, 'spark-defaults.conf'), lines.join(''));
    this.master = `spark://127.0.0.1:${port}`;
    this.variables = {
      PATH: [join(python, '..'), process.env.PATH].join(delimiter),
      PYSPARK_PYTHON: python,
      SPARK_CONF_DIR: this.#folder,
      SPARK_HOME: home,
      SPARK_LOCAL_IP: '127.0.0.1',
      SPARK_MASTER: this.master,
    };
    process.on('exit', () => this.stop());
  }

  static async start(): Promise<Cluster> {
    const [port] = (await freePorts(1)) as [number];
    const cluster = new Cluster(await installSpark(), port);
    await cluster.#run('master.Master', port, []);
    await Promise.all(Array.from({ length: WORKERS }, () => cluster.addWorker()));
    return cluster;
  }

  async addWorker(): Promise<void> {
    const [port] = (await freePorts(1)) as [number];
    await this.#run('worker.Worker', port, [
      '--cores',
      '1',
      '--memory',
      '4g',
      '--work-dir',
      join(this.#folder, `${port}`),
      this.master,
    ]);
  }

  async #run(main: string, port: number, args: string[]): Promise<void> {
    const command = [
      `org.apache.spark.deploy.${main}`,
      '--host',
      '127.0.0.1',
      '--port',
      `${port}`,
      '--webui-port',
      '0',
      ...args,
    ];
    const env = {
      ...process.env,
      ...this.variables,
      SPARK_DAEMON_JAVA_OPTS: '-XX:TieredStopAtLevel=1 -Dspark.master.rest.enabled=false',
    };
    const child = spawn(join(this.installation.home, 'bin/spark-class'), command, {
      detached: true,
      env,
      stdio: 'ignore',
    });
    this.#processes.push(child);
    await untilListening(port, child);
  }

  /** Kills the latest worker with its executors, as a machine that fails. */
  killWorker(): void {
    const child = this.#processes.pop();
    if (child?.pid !== undefined && child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
  }

  stop(): void {
    while (this.#processes.length > 0) this.killWorker();
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { variables } = await Cluster.start();
  console.error('Spark is running until Ctrl-C. In another shell, set these, and pass --spark-master $SPARK_MASTER.');
  for (const [name, value] of Object.entries(variables)) console.log(`export ${name}='${value}'`);
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit());
}
