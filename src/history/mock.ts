import { runJob } from '../job.js';
import type { RunOptions } from '../options.js';

export interface MockOptions extends RunOptions {
  base: string;
  days: number;
  customers: number;
  items: number;
  seed: number;
  batchSize: number;
  format: 'json' | 'parquet';
}

/** Writes a made-up shop's four inputs into folders of `base`. */
export function mockHistory(options: MockOptions): Promise<{ name: string; rows: number; files: number }[]> {
  const format = options.format === 'json' ? 'jsonl' : options.format;
  return runJob({ name: 'mockHistory', inputs: [], options: { ...options, format } });
}
