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
