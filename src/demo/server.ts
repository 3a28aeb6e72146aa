// A simulated model server, with four faults that the demo's later steps are never told of.

import { encodeMplogSync } from '../../index.js';
import type { Row } from '../../index.js';
import { DAY, HOUR, MINUTE, seeded, START } from './shop.js';
import type { Shop } from './shop.js';

const CLICK_STREAM_LAG = 10 * MINUTE;
const STATS_UPLOAD_DELAY = 3 * HOUR;
const PRICES_IN_PAISE_FROM = START + 5 * DAY + 14 * HOUR;
const RATINGS_TIME_OUT_FROM = START + 3 * DAY + 9 * HOUR;

const TYPES = {
  clicks_1d: 'Int32',
  orders: 'Int32',
  category: 'String',
  price: 'FP32',
  rating: 'FP16',
  discount: 'FP16',
  in_stock: 'Bool',
  embedding: 'FP16Vector',
  ctr_7d: 'FP32',
  basket_value: 'FP32',
  sessions_30d: 'Int32',
};
export const SCHEMA = Object.entries(TYPES).map(([name, type]) => ({ name, type: `DataType${type}` }));

/** Gives, for a key and a moment, the rows from before it. */
function store<T>(rows: T[], keyOf: (row: T) => number, timeOf: (row: T) => Date): (key: number, time: number) => T[] {
  const byKey = new Map<number, { row: T; time: number }[]>();
  for (const row of rows) {
    if (!byKey.has(keyOf(row))) byKey.set(keyOf(row), []);
    byKey.get(keyOf(row))?.push({ row, time: +timeOf(row) });
  }
  return (key, before) => (byKey.get(key) ?? []).filter(({ time }) => time < before).map(({ row }) => row);
}

/** Serves every carousel of the shop, and gives each day's `.log` file. */
export function serve(shop: Shop): Map<string, Buffer> {
  const clicks = store(
    shop.clicks,
    (row) => row.item_id,
    (row) => row.click_time,
  );
  const orders = store(
    shop.orders,
    (row) => row.config_id,
    (row) => row.order_date,
  );
  const catalog = store(
    shop.catalog,
    (row) => row.item_id,
    (row) => row.updated_at,
  );
  const itemStats = store(
    shop.itemStats,
    (row) => row.item_id,
    (row) => row.computed_at,
  );
  const customerStats = store(
    shop.customerStats,
    (row) => row.customer_id,
    (row) => row.computed_at,
  );
  const random = seeded(7);

  const fetchFeatures = (customer: number, item: number, now: number): Row => {
    const { category, price = 0, rating, discount, in_stock, embedding } = catalog(item, now).at(-1) ?? {};
    const { basket_value, sessions_30d } = customerStats(customer, now).at(-1) ?? {};
    return {
      entity_id: String(item),
      clicks_1d: clicks(item, now - CLICK_STREAM_LAG).length - clicks(item, now - DAY).length,
      orders: orders(item, now).length,
      price: now >= PRICES_IN_PAISE_FROM ? 100 * price : price,
      rating: now >= RATINGS_TIME_OUT_FROM && random() < 0.25 ? 0 : rating,
      ctr_7d: itemStats(item, now - STATS_UPLOAD_DELAY).at(-1)?.ctr_7d,
      category,
      discount,
      in_stock,
      embedding,
      basket_value,
      sessions_30d,
    };
  };

  const days = new Map<string, Uint8Array[]>(shop.impressions.map(({ dt }) => [dt, []]));
  for (const { dt, shown_at, ranking_id, customer_id, impressions } of shop.impressions) {
    const entities = impressions.map(({ item_id }) => fetchFeatures(customer_id, item_id, +shown_at));
    const request = { modelProxyId: 'ranker', version: 1, userId: String(customer_id), trackingId: ranking_id };
    const log = encodeMplogSync(entities, { schema: SCHEMA, ...request });
    days.get(dt)?.push(recordHead(log, shown_at), log);
  }
  return new Map([...days].map(([day, records]) => [day, frameOf(Buffer.concat(records))]));
}

/** A record's length, and its time in nanoseconds. */
function recordHead(log: Uint8Array, time: Date): Buffer {
  const head = Buffer.alloc(12);
  head.writeUInt32LE(8 + log.length);
  head.writeBigUInt64LE(BigInt(+time) * 1_000_000n, 4);
  return head;
}

/** A frame is whole pages: its capacity, the length of its records, and those. */
function frameOf(records: Buffer): Buffer {
  const frame = Buffer.alloc(Math.ceil((8 + records.length) / 4096) * 4096);
  frame.writeUInt32LE(frame.length);
  frame.writeUInt32LE(records.length, 4);
  records.copy(frame, 8);
  return frame;
}
