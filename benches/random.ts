let state = 20260227;

/** xorshift32, so that every run has the same values. */
export function random(): number {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) / 2 ** 32;
}

export const below = (limit: number): number => Math.floor(random() * limit);
export const letters = (length: number): string => String.fromCharCode(...Array.from({ length }, () => 97 + below(26)));

/** Draws from 1 to `count`, the number r with a weight of about 1 / r ** 0.8, as visits and sales are spread. */
export function skewed(count: number): number {
  return Math.min(count, Math.floor((1 + random() * ((count + 1) ** 0.2 - 1)) ** 5));
}
