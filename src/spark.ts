// Runs a job through `spark-submit`. `spark/featureloop_spark/_submit.py` is the other end of the socket.

import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import type { AddressInfo, Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

import { errorFromDetails, FeatureloopError, invalidOption, throwIfCancelled } from './errors.js';
import type { ErrorDetails } from './errors.js';
import type { JobRequest } from './job.js';
import { parseExactJson } from './json.js';
import { addonPath, optionsJson } from './native.js';
import { PACKAGE_ROOT } from './platform.js';

const LOG_TAIL = 16 << 10;

type Message = { token: string; pid: number } | { question: never } | { done: unknown } | { failure: ErrorDetails };

export async function runOnSpark<Summary>(request: JobRequest): Promise<Summary> {
  checkRequest(request);
  const { sparkMaster = '', sparkConf = {}, signal, debug } = request.options;
  const [server, token] = [createServer().listen(0, '127.0.0.1'), randomUUID()];
  await once(server, 'listening');
  const settings = Object.entries(sparkConf).flatMap((pair) => ['--conf', pair.join('=')]);
  const driver = join(PACKAGE_ROOT, 'spark/driver.py');
  const child = spawn(
    process.env.SPARK_HOME ? join(process.env.SPARK_HOME, 'bin/spark-submit') : 'spark-submit',
    ['--master', sparkMaster, '--deploy-mode', 'client', '--name', `featureloop ${request.name}`, ...settings, driver],
    {
      // In a group of its own, so that Ctrl-C leaves the driver time to remove what it staged.
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
      env: {
        ...process.env,
        FEATURELOOP_CALLER: `${(server.address() as AddressInfo).port} ${token}`,
        FEATURELOOP_LIBRARY: addonPath(),
        PYTHONDONTWRITEBYTECODE: '1',
      },
    },
  );
  let [log, driverPid] = ['', undefined as number | undefined];
  for (const stream of [child.stdout, child.stderr]) {
    stream
      .setEncoding('utf8')
      .on('data', (text) => (debug ? process.stderr.write(text) : (log = (log + text).slice(-LOG_TAIL))));
  }
  const stop = (): void => {
    try {
      if (child.exitCode === null && child.pid !== undefined) process.kill(driverPid ?? -child.pid);
    } catch {
      // The driver has ended, and only its JVM is still closing.
    }
  };
  signal?.addEventListener('abort', stop);

  let outcome: { done: unknown } | { error: unknown } | undefined;
  const converse = async (socket: Socket): Promise<void> => {
    let isKnown = false;
    for await (const line of createInterface(socket)) {
      if (!isKnown && !line.includes(token)) break;
      const message = parseExactJson<Message>(line);
      if ('token' in message) {
        [isKnown, driverPid] = [true, message.pid];
        const { name, inputs, options } = request;
        socket.write(`{"name":"${name}","inputs":${JSON.stringify(inputs)},"options":${optionsJson(options)}}\n`);
      } else if ('question' in message) socket.write(`${JSON.stringify(await request.answer?.(message.question))}\n`);
      else outcome = 'done' in message ? message : { error: errorFromDetails(message.failure) };
    }
  };
  server.on(
    'connection',
    (socket) =>
      void converse(socket)
        .catch((error) => (outcome ??= { error }))
        .finally(() => socket.destroy()),
  );
  try {
    await once(child, 'close').catch((cause) => Promise.reject(notInstalled(cause)));
  } finally {
    signal?.removeEventListener('abort', stop);
    server.close();
  }
  if (outcome && 'done' in outcome) return outcome.done as Summary;
  throwIfCancelled(signal);
  throw outcome?.error ?? endedEarly(log);
}

function checkRequest({ name, inputs, options }: JobRequest): void {
  if (name === 'inspect') throw invalidOption('--output-format analyze does not run on Spark');
  if (inputs.some(({ pieces, spooledPath }) => pieces ?? spooledPath))
    throw invalidOption("on Spark, each input must be a path or a URL that the cluster's machines can reach");
  if ((name === 'decode' || name === 'proto') && options.output === undefined)
    throw invalidOption('on Spark, the result needs a place', 'Name a folder with --output.');
  const isBare = options.direction === 'encode' && (options.framing === 'delimited' || options.framing === 'single');
  if (isBare && (options.framing === 'single' || !String(options.output).endsWith('/')))
    throw invalidOption(
      'on Spark, each task writes a file of messages',
      'Pass --framing delimited, and end --output with a slash.',
    );
}

function notInstalled(cause: unknown): FeatureloopError {
  const hint = 'Install Java 17 and run pip install pyspark pyarrow pandas, or set SPARK_HOME.';
  return new FeatureloopError({ code: 'SPARK_FAILED', reason: 'cannot run spark-submit', hint, cause });
}

function endedEarly(log: string): FeatureloopError {
  const lines = log.trim().split('\n');
  const last = lines.findLast((line) => /^\S.*(Error|Exception)\b/.test(line)) ?? lines.at(-1);
  const hint = 'Spark needs Java 17, and pyarrow and pandas in its Python. --debug shows its log.';
  return new FeatureloopError({
    code: 'SPARK_FAILED',
    reason: `spark-submit ended early${last ? `: ${last}` : ''}`,
    hint,
  });
}
