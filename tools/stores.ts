// Object stores on loopback: moto's server for S3, and Azurite for Azure.

import { spawn } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { execute, freePorts, installOnce, untilListening } from './programs.js';
import { pythonEnvironment } from './python.js';

/** The last that runs on Node 20. */
const AZURITE = 'azurite@3.35.0';

export interface Store {
  endpoint: string;
  storageOptions: Record<string, string>;
  /** Gives the start of its URLs. */
  createBucket(name: string): Promise<string>;
  stop(): void;
}

async function serve(port: number, program: string, args: string[], variables: object = {}): Promise<() => void> {
  const child = spawn(program, args, { cwd: tmpdir(), env: { ...process.env, ...variables }, stdio: 'ignore' });
  const stop = (): void => void child.kill('SIGKILL');
  process.on('exit', stop);
  await untilListening(port, child);
  return stop;
}

async function put(url: string, headers: Record<string, string> = {}): Promise<void> {
  const answer = await fetch(url, { method: 'PUT', headers });
  if (!answer.ok) throw new Error(`Cannot create ${url}: ${await answer.text()}`);
}

export async function startS3(): Promise<Store> {
  const [port] = (await freePorts(1)) as [number];
  const [python, endpoint] = [join(await pythonEnvironment(), 'python'), `http://127.0.0.1:${port}`];
  return {
    endpoint,
    storageOptions: { endpoint, access_key_id: 'a-test-key-id', secret_access_key: 'a-test-secret/key+1' },
    createBucket: (name) => put(`${endpoint}/${name}`).then(() => `s3://${name}`),
    stop: await serve(port, python, ['-m', 'moto.server', '--host', '127.0.0.1', '--port', String(port)]),
  };
}

export function installAzurite(): Promise<string> {
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund'];
  return installOnce('azurite', AZURITE, (target) =>
    execute('npm', ['install', '--prefix', target, ...flags, AZURITE]),
  );
}

export async function startAzure(): Promise<Store> {
  const [[port], account, key] = [(await freePorts(1)) as [number], 'tests', btoa('a test key for Azurite')];
  const endpoint = `http://127.0.0.1:${port}/${account}`;
  const createBucket = async (name: string): Promise<string> => {
    const headers = { 'x-ms-date': new Date().toUTCString(), 'x-ms-version': '2023-11-03' };
    const lines = Object.entries(headers).map((header) => header.join(':'));
    const signed = ['PUT', ...Array(11).fill(''), ...lines, `/${account}/${account}/${name}`, 'restype:container'];
    const signature = createHmac('sha256', Buffer.from(key, 'base64')).update(signed.join('\n')).digest('base64');
    await put(`${endpoint}/${name}?restype=container`, {
      ...headers,
      authorization: `SharedKey ${account}:${signature}`,
    });
    return `abfss://${name}@${account}.dfs.core.windows.net`;
  };
  const main = join(await installAzurite(), 'node_modules/azurite/dist/src/blob/main.js');
  const address = ['--blobHost', '127.0.0.1', '--blobPort', String(port)];
  const args = [main, ...address, '--inMemoryPersistence', '--disableTelemetry', '--silent'];
  const stop = await serve(port, process.execPath, args, { AZURITE_ACCOUNTS: `${account}:${key}` });
  return { endpoint, storageOptions: { endpoint, account_key: key }, createBucket, stop };
}
