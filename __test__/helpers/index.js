import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { encodeMplogSync } from 'featureloop';

export const CLI = fileURLToPath(new URL('../../dist/bin/featureloop.cjs', import.meta.url));
export const FIXTURES = fileURLToPath(new URL('../fixtures/mplog', import.meta.url));

// A test that forgets its schema fails on this, and never reaches a registry that happens to run on this machine.
process.env.INFERENCE_HOST = 'not a URL';

export const SCHEMA = [
  { name: 'ctr', type: 'FP32' },
  { name: 'title', type: 'STRING' },
  { name: 'orders', type: 'INT64' },
];

export function entities(count, first = 0) {
  return Array.from({ length: count }, (_, offset) => {
    const index = first + offset;
    return { entity_id: `e${index}`, ctr: index / 4, title: `title ${index}`, orders: BigInt(index) };
  });
}

export function makeLog(rows = entities(2), options = {}) {
  return Buffer.from(
    encodeMplogSync(rows, { schema: SCHEMA, modelProxyId: 'ranker', version: 1, userId: 'u1', ...options }),
  );
}

export const FIRST_TIME = 1_755_248_400_000_000_000n;

/** One frame of a `.log` file. */
export function frame(logs, capacity) {
  const records = logs.flatMap((log, index) => {
    const head = Buffer.alloc(12);
    head.writeUInt32LE(8 + log.length);
    head.writeBigUInt64LE(FIRST_TIME + BigInt(index), 4);
    return [head, log];
  });
  const valid = Buffer.concat(records);
  const bytes = Buffer.alloc(capacity ?? Math.ceil((valid.length + 8) / 4096) * 4096);
  bytes.writeUInt32LE(bytes.length);
  bytes.writeUInt32LE(valid.length, 4);
  valid.copy(bytes, 8);
  return bytes;
}

/** A `.log` file of 20,000 entities a frame, which takes several chunks of work. */
export function largeLogFile(frames) {
  const logs = Array.from({ length: 40 }, (_, index) => makeLog(entities(500, 500 * index)));
  return Buffer.concat(Array.from({ length: frames }, () => frame(logs)));
}

/** A temporary folder with the given files. */
export function workspace(t, files = {}) {
  const root = mkdtempSync(join(tmpdir(), 'featureloop-test-'));
  t.teardown(() => rmSync(root, { recursive: true, force: true }));
  const path = (name = '') => join(root, name);
  const write = (name, content) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), Array.isArray(content) ? JSON.stringify(content) : content);
    return path(name);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  return {
    path,
    write,
    read: (name) => readFileSync(path(name), 'utf8'),
    list: (name) => readdirSync(path(name), { recursive: true }).toSorted(),
    run: (args, options) => featureloop(args, { cwd: root, ...options }),
  };
}

export function featureloop(args, options) {
  return run(process.execPath, [CLI, ...(typeof args === 'string' ? args.split(' ') : args)], options);
}

export async function run(command, args, { input, onStart, ...options } = {}) {
  const child = spawn(command, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin.end(input);
  const [[status, signal]] = await Promise.all([once(child, 'close'), onStart?.(child)]);
  return { status, signal, ...output };
}

export function jsonLines(text) {
  return text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

/** A real HTTP server on loopback. `answer` gets the response, the request's query and its count from 1. */
export async function registry(t, answer) {
  const requests = [];
  const server = createServer((request, response) => {
    const url = new URL(request.url, 'http://127.0.0.1');
    requests.push({ path: url.pathname, query: Object.fromEntries(url.searchParams), headers: request.headers });
    answer(response, requests.at(-1).query, requests.length);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return { requests, inferenceHost: `http://127.0.0.1:${server.address().port}` };
}

export function sendSchema(response, schema = SCHEMA) {
  response.end(
    JSON.stringify({
      data: schema.map(({ name, type }) => ({ feature_name: name, feature_type: type, feature_size: 1 })),
    }),
  );
}

/** ava's `test`, if something that the tests need is there. Without it they are skipped loudly, and fail in CI. */
export function testWith(test, what, isThere) {
  if (isThere) return test;
  if (process.env.CI === 'true') throw new Error(`${what} is missing.`);
  console.error(`\n  !!! SKIPPING TESTS: ${what} is missing. !!!\n`);
  return Object.assign((...args) => test.skip(...args), {
    serial: test.skip,
    before: () => {},
    after: { always: () => {} },
  });
}
