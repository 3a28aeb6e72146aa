import { join } from 'node:path';

import * as arrow from '@uwdata/flechette';

import { Table } from '../index.js';

const ROWS_PER_FILE = 250_000;

/** A column's type, and its value in each row. */
export type Columns = Record<string, [arrow.DataType, (row: number) => unknown]>;

/** Writes a folder of Parquet files, one at a time. */
export async function writeParquet(folder: string, rows: number, columns: Columns): Promise<void> {
  for (let first = 0; first < rows; first += ROWS_PER_FILE) {
    const length = Math.min(ROWS_PER_FILE, rows - first);
    const built = Object.entries(columns).map(([name, [type, valueAt]]): [string, arrow.Column<unknown>] => {
      const values = Array.from({ length }, (_, row) => valueAt(first + row));
      return [name, arrow.columnFromArray(values, type)];
    });
    const table = await Table.from(arrow.tableToIPC(arrow.tableFromColumns(built), { format: 'stream' }) as Uint8Array);
    await table.write(join(folder, `part-${String(first / ROWS_PER_FILE).padStart(5, '0')}.parquet`));
  }
}
