export function heading(title: string): void {
  console.log(`\n${title}`);
}

/** One measured ratio, with the figures behind it and its target, if it has one. */
export function ratio(
  what: string,
  value: number,
  detail: string,
  target?: { atMost: number } | { atLeast: number },
): void {
  const isMet = target && ('atMost' in target ? value <= target.atMost : value >= target.atLeast);
  const bound =
    target && ('atMost' in target ? `at most ${Number(target.atMost.toFixed(2))}` : `at least ${target.atLeast}`);
  const verdict = target ? `; target ${bound}: ${isMet ? 'met' : 'MISSED'}` : '';
  console.log(`  ${what.padEnd(58)} ${value.toFixed(2).padStart(6)}x  (${detail}${verdict})`);
}

/** In milliseconds, of at least three rounds and two seconds. */
export async function bestTime(work: () => unknown): Promise<number> {
  let best = Infinity;
  for (let round = 0, end = performance.now() + 2000; round < 3 || performance.now() < end; round++) {
    const start = performance.now();
    await work();
    best = Math.min(best, performance.now() - start);
  }
  return best;
}
