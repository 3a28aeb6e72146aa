// The rivals: protobuf.js and protobuf-es, which give an object a message. These functions turn those into the columns
// that featureloop gives, and back, as a user would by hand.

import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

import { create, createFileRegistry, fromBinary, toBinary } from '@bufbuild/protobuf';
import type { DescMessage } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import protobufjs from 'protobufjs';

export const PROTO = fileURLToPath(new URL('../../../benches/protobuf/workload.proto', import.meta.url));

// oxlint-disable-next-line typescript/no-explicit-any -- both libraries give messages of no static type here.
type Loose = any;
export type Columns = Record<string, Loose>;

export interface Library {
  name: string;
  decode(bytes: Uint8Array): Loose;
  encode(fields: Loose): Uint8Array;
  toBigInt(value: Loose): bigint;
  fromBigInt(value: bigint): Loose;
}

export function libraries(message: string): Library[] {
  const type = protobufjs.loadSync(PROTO).lookupType(message);
  const registry = createFileRegistry(
    fromBinary(FileDescriptorSetSchema, readFileSync(PROTO.replace('.proto', '.binpb'))),
  );
  const schema = registry.getMessage(message) as DescMessage;
  return [
    {
      name: 'protobuf.js',
      decode: (bytes) => type.decode(bytes),
      encode: (fields) => type.encode(fields).finish(),
      // The workload's integers fit a double, which is the quickest way in and out of a `Long`.
      toBigInt: (value) => BigInt(value.toNumber()),
      fromBigInt: Number,
    },
    {
      name: 'protobuf-es',
      decode: (bytes) => fromBinary(schema, bytes),
      encode: (fields) => toBinary(schema, create(schema, fields)),
      toBigInt: (value) => value,
      fromBigInt: (value) => value,
    },
  ];
}

export const flat = {
  toColumns({ decode, toBigInt }: Library, messages: Uint8Array[]): Columns {
    const rows = messages.length;
    const [id, score, count] = [new BigInt64Array(rows), new Float64Array(rows), new Int32Array(rows)];
    messages.forEach((bytes, row) => {
      const message = decode(bytes);
      id[row] = toBigInt(message.id);
      score[row] = message.score;
      count[row] = message.count;
    });
    return { id, score, count };
  },

  toMessages({ encode, fromBigInt }: Library, { id, score, count }: Columns): Uint8Array[] {
    return Array.from(id as BigInt64Array, (value, row) =>
      encode({ id: fromBigInt(value), score: score[row], count: count[row] }),
    );
  },
};

const KINDS = ['KIND_UNSET', 'VIEW', 'CLICK', 'ADD_TO_CART', 'ORDER'];
const ARRAYS = {
  eventId: Array,
  userId: BigInt64Array,
  sessionId: Array,
  kind: Array,
  at: BigInt64Array,
  page: Array,
  query: Array,
  country: Array,
  city: Array,
  position: Int32Array,
  dwellMs: Int32Array,
  catalogId: BigInt64Array,
  sellerId: BigInt64Array,
  priceChange: Int32Array,
  revenue: Float64Array,
  lat: Float64Array,
  lon: Float64Array,
  ctr: Float32Array,
  cvr: Float32Array,
  isAd: Array,
  loggedIn: Array,
  device: Array,
  items: Array,
  embedding: Array,
  labels: Array,
};

/** Nested values stay the library's own objects, which spares it the work of flattening them. */
export const event = {
  toColumns({ decode, toBigInt }: Library, messages: Uint8Array[]): Columns {
    const c: Columns = Object.fromEntries(
      Object.entries(ARRAYS).map(([name, Values]) => [name, new Values(messages.length)]),
    );
    messages.forEach((bytes, row) => {
      const m = decode(bytes);
      c.eventId[row] = m.eventId;
      c.userId[row] = toBigInt(m.userId);
      c.sessionId[row] = m.sessionId;
      c.kind[row] = KINDS[m.kind];
      c.at[row] = toBigInt(m.at.seconds) * 1_000_000n + BigInt(m.at.nanos / 1000);
      c.page[row] = m.page;
      c.query[row] = m.query;
      c.country[row] = m.country;
      c.city[row] = m.city;
      c.position[row] = m.position;
      c.dwellMs[row] = m.dwellMs;
      c.catalogId[row] = toBigInt(m.catalogId);
      c.sellerId[row] = toBigInt(m.sellerId);
      c.priceChange[row] = m.priceChange;
      c.revenue[row] = m.revenue;
      c.lat[row] = m.lat;
      c.lon[row] = m.lon;
      c.ctr[row] = m.ctr;
      c.cvr[row] = m.cvr;
      c.isAd[row] = m.isAd;
      c.loggedIn[row] = m.loggedIn;
      c.device[row] = m.device;
      c.items[row] = m.items;
      c.embedding[row] = m.embedding;
      c.labels[row] = m.labels;
    });
    return c;
  },

  toMessages({ encode, fromBigInt }: Library, c: Columns): Uint8Array[] {
    return (c.eventId as string[]).map((eventId, row) =>
      encode({
        eventId,
        userId: fromBigInt(c.userId[row]),
        sessionId: c.sessionId[row],
        kind: KINDS.indexOf(c.kind[row]),
        at: { seconds: fromBigInt(c.at[row] / 1_000_000n), nanos: Number(c.at[row] % 1_000_000n) * 1000 },
        page: c.page[row],
        query: c.query[row],
        country: c.country[row],
        city: c.city[row],
        position: c.position[row],
        dwellMs: c.dwellMs[row],
        catalogId: fromBigInt(c.catalogId[row]),
        sellerId: fromBigInt(c.sellerId[row]),
        priceChange: c.priceChange[row],
        revenue: c.revenue[row],
        lat: c.lat[row],
        lon: c.lon[row],
        ctr: c.ctr[row],
        cvr: c.cvr[row],
        isAd: c.isAd[row],
        loggedIn: c.loggedIn[row],
        device: c.device[row],
        items: c.items[row],
        embedding: c.embedding[row],
        labels: c.labels[row],
      }),
    );
  },
};
