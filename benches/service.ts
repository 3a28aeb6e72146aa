// What a service sees: the cost of a call, the event loop, and memory over many calls.

import { deepStrictEqual } from 'node:assert';
import { setImmediate as nextTurn } from 'node:timers/promises';

import { Bench } from 'tinybench';

import { MplogDecoder } from '../index.js';
import { DataViewDecoder } from './dataview-decoder.js';
import { heading, ratio } from './report.js';
import { ENTITIES, makeLog, schema } from './workload.js';

const [ours, rival] = [new MplogDecoder(schema), new DataViewDecoder(schema)];

export async function benchService(): Promise<void> {
  heading('In a service');
  raceDataView(10, 1);
  raceDataView(ENTITIES, 10);
  measureMemory();
  await measureEventLoop();
}

function raceDataView(entities: number, atLeast: number): void {
  const log = makeLog(entities);
  const table = ours.decodeSync(log);
  deepStrictEqual(
    schema.map(({ name }) => table.column(name).values),
    rival.decode(log).columns,
  );

  const tasks = new Bench({ time: 1500, throws: true })
    .add('rival', () => rival.decode(log))
    .add('one column', () => ours.decodeSync(log).column('fp32_0').values)
    .add('every value', () => {
      const decoded = ours.decodeSync(log);
      return schema.map(({ name }) => decoded.column(name).values);
    })
    .runSync();
  // The mean, since collecting the garbage is part of the cost.
  const [theirs, one, every] = tasks.map(({ result }) =>
    'latency' in result ? result.latency.mean * 1000 : Number.NaN,
  ) as [number, number, number];
  const detail = (time: number): string => `${theirs.toFixed(0)} / ${time.toFixed(0)} µs`;
  ratio(`${entities} entities: DataView over decodeSync and one column`, theirs / one, detail(one), { atLeast });
  ratio(`${entities} entities: the same, with every value made in JavaScript`, theirs / every, detail(every));
}

async function measureEventLoop(): Promise<void> {
  // Protobuf appends repeated fields, so a log's entities and payloads can be laid end to end.
  const log = makeLog(ENTITIES);
  const rows = log.subarray(Buffer.from(log).indexOf('ranking') + 'ranking'.length);
  const large = Buffer.concat(Array.from({ length: 300 }, () => rows));

  const start = performance.now();
  const decoding = { isDone: false, longestTurn: 0 };
  const done = ours.decode(large).finally(() => (decoding.isDone = true));
  for (let turnedAt = start; !decoding.isDone; turnedAt = performance.now()) {
    await nextTurn();
    decoding.longestTurn = Math.max(decoding.longestTurn, performance.now() - turnedAt);
  }
  const [{ numRows }, total] = [await done, performance.now() - start];
  const detail = `${decoding.longestTurn.toFixed(1)} / ${total.toFixed(0)} ms`;
  ratio(`${numRows} entities: longest event loop turn over the decode`, decoding.longestTurn / total, detail, {
    atMost: 0.1,
  });
}

/** The loop never yields, which is the hard case: Node frees some kinds of buffer only between turns. */
function measureMemory(): void {
  const log = makeLog(10);
  const peaks = Array.from({ length: 10 }, () => {
    let peak = 0;
    for (let call = 0; call < 100_000; call++) {
      ours.decodeSync(log);
      if (call % 1000 === 0) peak = Math.max(peak, process.memoryUsage.rss() / 1e6);
    }
    return peak;
  });
  const [first = 0, last = 0] = [peaks[0], peaks.at(-1)];
  ratio(
    'a million calls: peak memory, last tenth over first',
    last / first,
    `${last.toFixed(0)} / ${first.toFixed(0)} MB`,
    { atMost: 1.2 },
  );
}
