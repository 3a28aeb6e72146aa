//! Sums of floats with no rounding until they are read, so that they depend on neither order nor partitioning.

use serde::{Deserialize, Serialize};

/// From here on, enough terms could overflow.
const HUGE: f64 = 1e280;
/// 2^-128.
const SHRINK: f64 = f64::from_bits((1023 - 128) << 52);

/// The sum is that of all its parts, as in Shewchuk's "Adaptive Precision Floating-Point Arithmetic".
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ExactSum {
    high: f64,
    low: f64,
    /// What `high` and `low` had no room for. It is nearly always empty.
    rest: Vec<f64>,
    /// Times `SHRINK`.
    huge: Vec<f64>,
}

impl ExactSum {
    /// Takes a finite term.
    #[inline]
    pub fn add(&mut self, term: f64) {
        if term.abs() >= HUGE {
            return grow(&mut self.huge, term * SHRINK);
        }
        let (carried, lost);
        (self.high, carried) = two_sum(self.high, term);
        (self.low, lost) = two_sum(self.low, carried);
        if lost != 0.0 {
            grow(&mut self.rest, lost);
        }
    }

    /// Of finite terms. Several sums side by side become vector instructions, and nearly never lose a bit.
    pub fn of_magnitudes(terms: &[f64]) -> Self {
        const LANES: usize = 8;
        let mut sum = Self::default();
        for block in terms.chunks(128 * LANES) {
            let (mut highs, mut lows, mut losses) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
            let (rows, rest) = block.as_chunks::<LANES>();
            for row in rows {
                for lane in 0..LANES {
                    let (carried, lost);
                    (highs[lane], carried) = two_sum(highs[lane], row[lane].abs());
                    (lows[lane], lost) = two_sum(lows[lane], carried);
                    losses[lane] += lost.abs();
                }
            }
            match losses == [0.0; LANES] && highs.iter().all(|high| *high < HUGE) {
                true => highs
                    .into_iter()
                    .chain(lows)
                    .chain(rest.iter().map(|term| term.abs()))
                    .for_each(|part| sum.add(part)),
                false => block.iter().for_each(|term| sum.add(term.abs())),
            }
        }
        sum
    }

    pub fn merge(&mut self, other: &Self) {
        [other.high, other.low].iter().chain(&other.rest).for_each(|&part| self.add(part));
        other.huge.iter().for_each(|&part| grow(&mut self.huge, part));
    }

    /// The nearest float.
    pub fn value(&self) -> f64 {
        if self.huge.is_empty() { self.times(1.0, Vec::new()) } else { self.shrunk() / SHRINK }
    }

    /// It is right even where the sum itself would overflow.
    pub fn over_count(&self, count: f64) -> f64 {
        if self.huge.is_empty() { self.value() / count } else { self.shrunk() / count / SHRINK }
    }

    /// 0 when the divisor is.
    pub fn over(&self, divisor: &Self) -> f64 {
        let (top, bottom) = match self.huge.is_empty() && divisor.huge.is_empty() {
            true => (self.value(), divisor.value()),
            false => (self.shrunk(), divisor.shrunk()),
        };
        if bottom == 0.0 { 0.0 } else { top / bottom }
    }

    fn shrunk(&self) -> f64 {
        self.times(SHRINK, self.huge.clone())
    }

    fn times(&self, scale: f64, mut parts: Vec<f64>) -> f64 {
        if parts.is_empty() && self.rest.is_empty() {
            return (self.high + self.low) * scale;
        }
        self.rest.iter().chain([&self.low, &self.high]).for_each(|part| grow(&mut parts, part * scale));
        round(parts)
    }
}

/// The rounded sum, and what the rounding lost.
#[inline]
fn two_sum(left: f64, right: f64) -> (f64, f64) {
    let sum = left + right;
    let right_share = sum - left;
    (sum, (left - (sum - right_share)) + (right - right_share))
}

/// Adds to parts that share no bit and rise in size, and keeps them so.
#[cold]
fn grow(parts: &mut Vec<f64>, mut term: f64) {
    parts.retain_mut(|part| {
        (term, *part) = two_sum(term, *part);
        *part != 0.0
    });
    parts.extend((term != 0.0).then_some(term));
}

fn round(mut parts: Vec<f64>) -> f64 {
    let (mut sum, mut lost) = (0.0, 0.0);
    while lost == 0.0 {
        let Some(part) = parts.pop() else { return sum };
        (sum, lost) = two_sum(sum, part);
    }
    // What looked like a tie is none if the smaller parts pull the same way.
    let neighbour = sum + 2.0 * lost;
    let passes_tie = neighbour - sum == 2.0 * lost && parts.last().is_some_and(|part| part.signum() == lost.signum());
    if passes_tie { neighbour } else { sum }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn sum_of(terms: impl IntoIterator<Item = f64>) -> ExactSum {
        let mut sum = ExactSum::default();
        terms.into_iter().for_each(|term| sum.add(term));
        sum
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn equals_the_sum_of_integers(terms in prop::collection::vec((any::<i32>(), 0..88u32), 0..100), cut in 0..100usize) {
            let terms: Vec<i128> = terms.into_iter().map(|(digits, shift)| i128::from(digits) << shift).collect();
            let (first, second) = terms.split_at(cut.min(terms.len()));
            let mut sum = sum_of(second.iter().map(|&term| term as f64));
            sum.merge(&sum_of(first.iter().map(|&term| term as f64)));
            prop_assert_eq!(sum.value(), terms.iter().sum::<i128>() as f64);
        }
    }

    #[test]
    fn magnitudes_sum_as_they_do_one_by_one() {
        for (spread, largest) in [(1, 1.0), (600, 1.0), (1, f64::MAX)] {
            let terms: Vec<f64> =
                (1..3000).map(|term| -largest / f64::from(term) * 0.5f64.powi(term % spread)).collect();
            let mut difference = ExactSum::of_magnitudes(&terms);
            difference.merge(&sum_of(terms));
            assert_eq!(difference.value(), 0.0);
        }
    }

    #[test]
    fn huge_terms_neither_overflow_nor_swallow_small_ones() {
        assert_eq!(sum_of([f64::MAX, f64::MAX, 0.1, -f64::MAX, -f64::MAX]).value(), 0.1);
        assert_eq!(sum_of([f64::MAX]).over(&sum_of([f64::MAX; 4])), 0.25);
        assert_eq!(sum_of([f64::MAX; 2]).over_count(2.0), f64::MAX);
    }
}
