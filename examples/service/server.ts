// A feature service that logs its fetches. `docs/consistency.md` shows how to run it and check it.

import { appendFileSync, mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

import { QueryLogger } from '../../index.js';

const HOUR = 3_600_000;
/** The fault that the check finds: like a stream, the online store sees each purchase late. */
const STREAM_LAG = 2000;

const purchases = new Map<string, { amount: number; time: number }[]>();
const logger = new QueryLogger({
  out: 'out/service/query_logs',
  name: 'checkout',
  keys: { user_id: 'string' },
  values: { amount_count_1h: 'long', amount_sum_1h: 'double' },
  onError: console.error,
});

function purchase(user_id: string, amount: number, time: number): void {
  appendFileSync(
    'out/service/purchases.jsonl',
    `${JSON.stringify({ user_id, amount, purchased_at: new Date(time) })}\n`,
  );
  purchases.set(user_id, [...(purchases.get(user_id) ?? []), { amount, time }]);
}

function fetchFeatures(user_id: string, now: number): object {
  const seen = (purchases.get(user_id) ?? []).filter(({ time }) => time >= now - HOUR && time < now - STREAM_LAG);
  const features = {
    amount_count_1h: seen.length || null,
    amount_sum_1h: seen.length > 0 ? seen.reduce((sum, { amount }) => sum + amount, 0) : null,
  };
  logger.log({ user_id }, features, { time: now });
  return features;
}

const server = createServer((request, response) => {
  const query = new URL(request.url ?? '', 'http://127.0.0.1').searchParams;
  const [user, amount] = [query.get('user'), Number(query.get('amount') ?? Number.NaN)];
  if (user && request.method === 'GET') return void response.end(JSON.stringify(fetchFeatures(user, Date.now())));
  if (!user || !Number.isFinite(amount))
    return void response.writeHead(400).end('GET /?user=U or POST /?user=U&amount=N');
  purchase(user, amount, Date.now());
  response.end();
});

mkdirSync('out/service', { recursive: true });
server.listen(Number(process.env.PORT ?? 8080), '127.0.0.1', () =>
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`),
);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => void logger.close()));
