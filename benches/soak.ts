// An HTTP service decodes logs for two minutes, one in ten of them corrupt. Its memory must stay flat, and no answer be wrong.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

import { encodeMplogSync, FeatureloopError, MplogDecoder } from '../index.js';
import { below } from './random.js';
import { heading, ratio } from './report.js';

const [SECONDS, CLIENTS] = [120, 8];
const SCHEMA = Array.from({ length: 50 }, (_, index) => ({ name: `f${index}`, type: index % 5 ? 'INT32' : 'STRING' }));

function serve(): void {
  const decoder = new MplogDecoder(SCHEMA);
  const server = createServer(async (request, response) => {
    try {
      const log = await buffer(request);
      const table = request.url === '/sync' ? decoder.decodeSync(log) : await decoder.decode(log);
      response.end(String([...table.column<number>('f49')].reduce<number>((sum, value) => sum + (value ?? NaN), 0)));
    } catch (error) {
      response.end(error instanceof FeatureloopError && error.code !== 'INTERNAL' ? 'refused' : String(error));
    }
  });
  server.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
  process.on('message', () => process.send?.(process.memoryUsage.rss()));
}

/** A log, and the sum of its last feature. */
function makeCase(index: number): { log: Uint8Array; sum: number } {
  const values = Array.from({ length: 1 + below(500) }, () => below(1e6));
  const rowOf = (value: number): Record<string, unknown> =>
    Object.fromEntries([
      ['entity_id', 'e'],
      ...SCHEMA.map(({ name, type }) => [name, type === 'STRING' ? `${value}` : value]),
    ]);
  const format = (['proto', 'arrow', 'parquet'] as const)[index % 3];
  const log = encodeMplogSync(values.map(rowOf), {
    schema: SCHEMA,
    modelProxyId: 'm',
    version: 1,
    format,
    compress: true,
  });
  return { log, sum: values.reduce((sum, value) => sum + value, 0) };
}

export async function benchSoak(): Promise<void> {
  heading(`A service under ${CLIENTS} clients for ${SECONDS} s, with one log in ten cut short`);
  const [cases, service] = [
    Array.from({ length: 60 }, (_, index) => makeCase(index)),
    fork(fileURLToPath(import.meta.url)),
  ];
  try {
    const [[port], end, sizes] = [await once(service, 'message'), performance.now() + 1000 * SECONDS, [] as number[]];
    let requests = 0;
    const client = async (): Promise<void> => {
      while (performance.now() < end) {
        const [{ log, sum }, isCorrupt] = [
          cases[below(cases.length)] as ReturnType<typeof makeCase>,
          ++requests % 10 === 0,
        ];
        const body = isCorrupt ? log.subarray(0, 4 + below(log.length - 4)) : log;
        const answer = await (
          await fetch(`http://127.0.0.1:${port}/${below(2) ? 'sync' : ''}`, { method: 'POST', body })
        ).text();
        if (answer !== (isCorrupt ? 'refused' : String(sum))) throw new Error(`A wrong answer: ${answer}`);
      }
    };
    const watch = async (): Promise<void> => {
      for (; performance.now() < end; await sleep(500)) {
        service.send('memory');
        sizes.push((await once(service, 'message'))[0] / 2 ** 20);
      }
    };
    await Promise.all([watch(), ...Array.from({ length: CLIENTS }, client)]);
    const peakOf = (quarter: number): number =>
      Math.max(...sizes.slice((quarter * sizes.length) / 4, ((quarter + 1) * sizes.length) / 4));
    const detail = `${peakOf(3).toFixed(0)} / ${peakOf(1).toFixed(0)} MB; ${requests} answers, all right`;
    ratio('peak memory, the last quarter over the second', peakOf(3) / peakOf(1), detail, { atMost: 1.1 });
  } finally {
    service.kill();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) serve();
