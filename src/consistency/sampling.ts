import { hash } from 'node:crypto';

const BUCKETS = 100_000;
const WORD = 2 ** 32;

/** Chronon's rule, which keeps every request of some keys: h % 100000 <= percent * 1000. */
export function isSampled(key: Uint8Array, percent: number): boolean {
  if (percent === 0 || percent === 100) return percent === 100;
  // As text, the digest costs no buffer.
  const digest = hash('md5', key, 'binary');
  const [high, low] = [wordAt(digest, 0), wordAt(digest, 4) >>> 0];
  // Of the first eight bytes as a signed integer, and then of its absolute value.
  const remainder = ((high % BUCKETS) * (WORD % BUCKETS) + low) % BUCKETS;
  const floored = (remainder + BUCKETS) % BUCKETS;
  return (high < 0 ? (BUCKETS - floored) % BUCKETS : floored) <= percent * 1000;
}

function wordAt(digest: string, start: number): number {
  let word = 0;
  for (let index = start; index < start + 4; index++) word = (word << 8) | digest.charCodeAt(index);
  return word;
}
