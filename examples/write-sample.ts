// Writes the log and the schema in `examples/sample`, as a service that logs its requests would.
// After a build: node dist/examples/write-sample.js

import { mkdir, writeFile } from 'node:fs/promises';

import { encodeMplog } from '../index.js';

const schema = [
  { name: 'title', type: 'DataTypeString' },
  { name: 'ctr', type: 'DataTypeFP32' },
  { name: 'price', type: 'DataTypeFP16' },
  { name: 'in_stock', type: 'DataTypeBool' },
  { name: 'seller_id', type: 'DataTypeInt64' },
  { name: 'embedding', type: 'DataTypeFP16Vector' },
];

const candidates = [
  {
    entity_id: 'sku-104',
    title: 'Kurti',
    ctr: 0.081,
    price: 499,
    in_stock: true,
    seller_id: 9007199254740993n,
    embedding: [0.5, -1.25],
  },
  {
    entity_id: 'sku-221',
    title: 'Saree',
    ctr: 0.064,
    price: 1299,
    in_stock: true,
    seller_id: 4410n,
    embedding: [0.125, 2],
  },
  {
    entity_id: 'sku-305',
    title: 'Sandals',
    ctr: 0.037,
    price: 349.5,
    in_stock: false,
    seller_id: 871n,
    embedding: [-0.75, 0],
  },
  { entity_id: 'sku-418', title: null, ctr: 0.012, price: 89, in_stock: true, seller_id: 4410n, embedding: null },
];

const log = await encodeMplog(candidates, {
  schema,
  modelProxyId: 'ranker',
  version: 3,
  userId: 'u-1042',
  trackingId: 't-7f3a',
});
const data = schema.map(({ name, type }) => ({ feature_name: name, feature_type: type }));

await mkdir('examples/sample/schemas/ranker', { recursive: true });
await writeFile('examples/sample/ranker.bin', log);
await writeFile('examples/sample/schemas/ranker/3.json', `${JSON.stringify({ data }, null, 2)}\n`);
