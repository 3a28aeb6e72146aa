// Serves one page. No part of a request ever names a file.

import { once } from 'node:events';
import { createServer } from 'node:http';
import type { IncomingMessage, Server } from 'node:http';
import type { AddressInfo } from 'node:net';

import { FeatureloopError, messageOf } from '../errors.js';

/** A reload after this long shows the results that have come since. */
const FRESH_MS = 10_000;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[?::1\]?)$/i;

export interface ServeOptions {
  host: string;
  port: number;
  page: string;
  remake: () => Promise<string>;
}

export async function servePage({ host, port, page, remake }: ServeOptions): Promise<{ url: string; server: Server }> {
  let latest = { page: Promise.resolve(page), madeAt: performance.now() };
  const answer = async ({ method, url = '', headers }: IncomingMessage): Promise<[number, string]> => {
    // Another site could point its own name at this machine, and read the report through the user's browser.
    if (LOOPBACK.test(host) && !LOOPBACK.test(headers.host?.replace(/:\d+$/, '') ?? ''))
      return [403, 'Ask for localhost.'];
    if (url.split('?')[0] !== '/') return [404, 'The report is at /.'];
    if (method !== 'GET' && method !== 'HEAD') return [405, 'The report can only be read.'];
    if (performance.now() - latest.madeAt > FRESH_MS) latest = { page: remake(), madeAt: performance.now() };
    return latest.page.then(
      (text) => [200, text],
      (error) => [500, messageOf(error)],
    );
  };
  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request);
    const type = `text/${status === 200 ? 'html' : 'plain'}; charset=utf-8`;
    response
      .writeHead(status, { 'content-type': type, 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' })
      .end(body);
  });
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const why = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE' ? 'it is in use' : messageOf(cause);
    throw new FeatureloopError({
      code: 'IO',
      reason: `cannot listen on port ${port} of ${host}: ${why}`,
      hint: 'Try another --port.',
      cause,
    });
  }
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/`,
    server,
  };
}
