// Protobuf both ways, beside the JavaScript libraries; and the command's memory at ten times the input.

import { deepStrictEqual } from 'node:assert';
import { join } from 'node:path';

import { MessageConverter, Table } from '../../index.js';
import type { Row } from '../../index.js';
import { measureCommand } from '../command.js';
import { below, letters, random } from '../random.js';
import { bestTime, heading, ratio } from '../report.js';
import { event, flat, libraries, PROTO } from './rivals.js';

const converter = new MessageConverter();

const flatRow = (): Row => ({ id: below(2 ** 40), score: random(), count: below(1000) });

export const eventRow = (): Row => ({
  event_id: letters(32),
  user_id: below(2 ** 30),
  session_id: letters(16),
  kind: 1 + below(4),
  at: BigInt(1_760_000_000e6 + below(2e12)),
  page: letters(11),
  query: letters(below(16)),
  country: 'IN',
  city: ['Bengaluru', 'Mumbai', 'São Paulo', 'Pune'][below(4)],
  position: below(100),
  dwell_ms: below(60_000),
  catalog_id: below(2 ** 34),
  seller_id: below(2 ** 22),
  price_change: below(1000) - 500,
  revenue: random() * 2000,
  lat: random(),
  lon: random(),
  ctr: Math.fround(random()),
  cvr: Math.fround(random()),
  is_ad: random() < 0.2,
  logged_in: random() < 0.9,
  device: { os: 'android', model: letters(9), app_version: 400 + below(300), tablet: random() < 0.05 },
  items: Array.from({ length: 1 + below(5) }, () => ({
    product_id: below(2 ** 34),
    quantity: 1 + below(4),
    price: random() * 900,
  })),
  embedding: Float32Array.from({ length: 32 }, random),
  labels: new Map(['experiment', 'campaign', 'source', 'variant'].slice(below(3)).map((key) => [key, letters(8)])),
});

export async function benchProtobuf(folder: string): Promise<void> {
  heading('Protobuf: the better JavaScript library over featureloop (nanoseconds a message)');
  await race('bench.Flat', flat, Array.from({ length: 1_000_000 }, flatRow), 'id', 'id');
  const events = await race('bench.Event', event, Array.from({ length: 100_000 }, eventRow), 'user_id', 'userId');

  const input = join(folder, 'events.parquet');
  await events.write(input);
  const decode = (copies: number): number =>
    measureCommand([
      'proto',
      'decode',
      ...Array.from({ length: copies }, () => input),
      '--proto',
      PROTO,
      '--message',
      'Event',
      '-o',
      join(folder, 'events.arrow'),
    ]).megabytes;
  const [once, tenfold] = [decode(3), decode(30)];
  ratio(
    'proto decode: peak memory, 3,000,000 events over 300,000',
    tenfold / once,
    `${tenfold.toFixed(0)} / ${once.toFixed(0)} MB`,
    { atMost: 1.3 },
  );
}

/** Gives the table of messages. */
async function race(
  message: string,
  rival: typeof flat,
  rows: Row[],
  ourColumn: string,
  theirColumn: string,
): Promise<Table> {
  const [type, options] = [{ proto: PROTO, message }, { expanded: true }];
  const packed = await converter.tableToProtobuf(await Table.from(rows.splice(0)), type, options);
  const columns = await converter.tableFromProtobuf(packed, type, options);
  // Ours goes first: the rivals need an object for each message, which would slow every collection after them.
  const ours = {
    decode: await best(() => converter.tableFromProtobuf(packed, type, options), packed.numRows),
    encode: await best(() => converter.tableToProtobuf(columns, type, options), packed.numRows),
  };

  const messages = packed.column<Uint8Array>('value').values as Uint8Array[];
  const asBuffers = messages.map((bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));

  const theirs = { decode: [] as [number, string][], encode: [] as [number, string][] };
  for (const library of libraries(message)) {
    const built = rival.toColumns(library, asBuffers);
    deepStrictEqual(built[theirColumn], columns.column(ourColumn).values);
    theirs.decode.push([await best(() => rival.toColumns(library, asBuffers), messages.length), library.name]);
    theirs.encode.push([await best(() => rival.toMessages(library, built), messages.length), library.name]);
  }
  for (const direction of ['decode', 'encode'] as const) {
    const [time = 0, name] = theirs[direction].toSorted(([left], [right]) => left - right)[0] ?? [];
    ratio(
      `${direction} ${message}, beside ${name}`,
      time / ours[direction],
      `${time.toFixed(0)} / ${ours[direction].toFixed(0)}`,
      {
        atLeast: 10,
      },
    );
  }
  return packed;
}

async function best(work: () => unknown, messages: number): Promise<number> {
  return ((await bestTime(work)) * 1e6) / messages;
}
