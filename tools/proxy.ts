// An HTTP proxy on loopback that delays, breaks and counts the requests to a store.

import { once } from 'node:events';
import { createServer, request as send } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

export interface Passage {
  method: string;
  url: string;
  /** Of the answer's body. */
  bytes: number;
}

/** A status to answer with, or what to do halfway through the store's answer. `short` ends it as if it were whole. */
export type Fault = number | 'cut' | 'stall' | 'short' | undefined;

export interface Proxy {
  endpoint: string;
  passages: Passage[];
  stop(): void;
}

export async function startProxy(
  target: string,
  { delay = 0, faultOf }: { delay?: number; faultOf?: (passage: Passage) => Fault | Promise<Fault> } = {},
): Promise<Proxy> {
  const [{ origin, pathname }, passages] = [new URL(target), [] as Passage[]];
  const server = createServer(async (request, response) => {
    const passage = { method: request.method ?? '', url: request.url ?? '', bytes: 0 };
    passages.push(passage);
    try {
      const [body, fault] = await Promise.all([buffer(request), faultOf?.(passage), delay && sleep(delay)]);
      // As real stores do, the refusal repeats the request's credentials.
      const refusal = `<Error><Code>Refused</Code><Message>${request.headers.authorization}</Message></Error>`;
      if (typeof fault === 'number') return void response.writeHead(fault).end(refusal);
      const sent = send(origin, { path: passage.url, method: passage.method, headers: request.headers }).end(body);
      const [answer] = await once(sent, 'response');
      const [bytes, { connection: _, ...headers }] = [await buffer(answer), answer.headers];
      passage.bytes = bytes.length;
      if (fault === 'short') delete headers['content-length'];
      response.writeHead(answer.statusCode, headers);
      if (fault === undefined) return void response.end(bytes);
      await new Promise((resolve) => response.write(bytes.subarray(0, bytes.length >> 1), resolve));
      if (fault === 'short') response.end();
      if (fault === 'cut') response.destroy();
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}${pathname.replace(/\/$/, '')}`;
  return { endpoint, passages, stop: () => server.close().closeAllConnections() };
}
