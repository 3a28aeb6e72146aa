// A small made-up shop: what happened in it, and what its offline pipelines worked out.

export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
/** The week that is served. The shop's history starts two days before. */
export const [START, DAYS] = [Date.UTC(2025, 7, 9), 7];

const [ITEMS, CUSTOMERS, SHOWN] = [60, 200, 6];
const CATEGORIES = ['kurtis', 'sarees', 'sandals', 'watches', 'kitchen'];

export interface Shop {
  clicks: { customer_id: number; item_id: number; click_time: Date }[];
  orders: { customer_id: number; config_id: number; order_date: Date }[];
  catalog: {
    item_id: number;
    updated_at: Date;
    category: string;
    price: number;
    rating: number;
    discount: number;
    in_stock: boolean;
    embedding: number[];
  }[];
  itemStats: { item_id: number; computed_at: Date; ctr_7d: number }[];
  customerStats: { customer_id: number; computed_at: Date; basket_value: number; sessions_30d: number }[];
  impressions: {
    dt: string;
    shown_at: Date;
    ranking_id: string;
    customer_id: number;
    impressions: { item_id: number; is_order: boolean }[];
  }[];
}

/** The same numbers from 0 to 1 on every run: a Lehmer generator. */
export function seeded(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

/** Every list is in time order. */
export function makeShop(): Shop {
  const random = seeded(20_250_809);
  const upTo = (count: number): number => 1 + Math.floor(random() * count);
  const many = <T>(count: number, make: (index: number) => T): T[] =>
    Array.from({ length: count }, (_, index) => make(index));
  const times = (count: number, from: number): Date[] =>
    many(count, () => from + Math.floor(random() * (START + DAYS * DAY - from)))
      .toSorted((a, b) => a - b)
      .map((time) => new Date(time));
  // Batch jobs stamp their results with the last moment of the day that they cover.
  const nightly = <T>(count: number, make: (id: number, time: Date) => T): T[] =>
    many(DAYS + 2, (day) => many(count, (index) => make(index + 1, new Date(START + (day - 1) * DAY - 1)))).flat();
  const listPrices = many(ITEMS + 1, () => 149 + 50 * upTo(40));

  const impressions = times(4200, START).map((shown_at, index) => {
    const first = upTo(ITEMS);
    const shown = many(SHOWN, (place) => ({ item_id: 1 + ((first + 7 * place) % ITEMS), is_order: random() < 0.03 }));
    return {
      dt: shown_at.toISOString().slice(0, 10),
      shown_at,
      ranking_id: `r-${index}`,
      customer_id: upTo(CUSTOMERS),
      impressions: shown,
    };
  });
  const ordered = impressions.flatMap(({ customer_id, shown_at, impressions: shown }) =>
    shown
      .filter(({ is_order }) => is_order)
      .map(({ item_id }) => ({ customer_id, config_id: item_id, order_date: new Date(+shown_at + MINUTE) })),
  );
  return {
    clicks: times(20_000, START - 2 * DAY).map((click_time) => ({
      customer_id: upTo(CUSTOMERS),
      item_id: upTo(ITEMS),
      click_time,
    })),
    orders: [
      ...many(ITEMS, (index) => ({
        customer_id: upTo(CUSTOMERS),
        config_id: index + 1,
        order_date: new Date(START - DAY),
      })),
      ...ordered,
    ],
    catalog: nightly(ITEMS, (item_id, updated_at) => ({
      item_id,
      updated_at,
      category: CATEGORIES[item_id % CATEGORIES.length] as string,
      price: (listPrices[item_id] as number) - 10 * upTo(5),
      rating: (30 + upTo(20)) / 10,
      discount: upTo(40) / 100,
      in_stock: random() < 0.9,
      embedding: many(4, () => random() - 0.5),
    })),
    itemStats: nightly(ITEMS, (item_id, computed_at) => ({ item_id, computed_at, ctr_7d: 0.02 + 0.08 * random() })),
    customerStats: nightly(CUSTOMERS, (customer_id, computed_at) => ({
      customer_id,
      computed_at,
      basket_value: 200 + 900 * random(),
      sessions_30d: upTo(30),
    })),
    impressions,
  };
}

/** How the offline side computes the ranker's features. It knows nothing of the server's faults. */
export const JOIN = `name: ranker
groups:
  - name: item_clicks
    source: shop/clicks.parquet
    keys: { entity_id: item_id }
    time: click_time
    aggregations: [{ operation: count, name: clicks, windows: [1d] }]
  - name: item_orders
    source: shop/orders.parquet
    keys: { entity_id: config_id }
    time: order_date
    aggregations: [{ operation: count, name: orders }]
  - name: catalog
    source: shop/catalog.parquet
    keys: { entity_id: item_id }
    time: updated_at
    columns: [category, price, rating, discount, in_stock, embedding]
  - name: item_stats
    source: shop/item_stats.parquet
    keys: { entity_id: item_id }
    time: computed_at
    accuracy: snapshot
    columns: [ctr_7d]
  - name: customer_stats
    source: shop/customer_stats.parquet
    keys: { user_id: customer_id }
    time: computed_at
    accuracy: snapshot
    columns: [basket_value, sessions_30d]
`;

/** What the metadata service would say of the job that pushes the catalog. */
export const METADATA = {
  keys: { item: ['item_id'] },
  data: [
    {
      'storage-provider': 'PARQUET_S3',
      'base-path': [
        {
          'source-base-path': 'shop/catalog.parquet',
          'data-paths': [
            ['labels', 'category', 'String', 'unknown'],
            ['prices', 'price', 'FP32', '0'],
            ['scores', 'rating', 'FP16', '0'],
            ['scores', 'discount', 'FP16', '0'],
            ['stock', 'in_stock', 'Bool', 'false'],
            ['taste', 'embedding', 'FP16Vector', '[0,0,0,0]'],
          ].map(([group, feature, type, fallback]) => ({
            'entity-label': 'item',
            'feature-group-label': group,
            'feature-label': feature,
            'source-data-column': feature,
            'default-value': fallback,
            'data-type': `DataType${type}`,
          })),
        },
      ],
    },
  ],
};
