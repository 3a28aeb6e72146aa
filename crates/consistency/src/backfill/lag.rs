//! The search for the lag that leaves the fewest mismatches.

use featureloop_common::Result;

const SECOND: i64 = 1_000_000_000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
pub const LONGEST_LAG: i64 = 48 * HOUR;
const FINE_STEPS: i64 = 8;

/// How well a backfill with some lag agrees with the logs.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// The share of values that differ.
    pub rate: f64,
    /// By how much numbers do. Where events are so dense that nearly all values differ, it still points the way.
    pub smape: f64,
}

/// Tries round lags first, and then ever closer around the best, down to whole seconds. Of equals, the first tried wins.
pub fn search_lag(mut fits_of: impl FnMut(&[i64]) -> Result<Vec<Fit>>) -> Result<i64> {
    let seconds = [0, 1, 2, 5, 10, 15, 30].map(|count| count * SECOND);
    let minutes = [1, 2, 3, 5, 10, 15, 20, 30, 45].map(|count| count * MINUTE);
    let hours = [1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48].map(|count| count * HOUR);
    let mut lags = [&seconds[..], &minutes, &hours].concat();
    let mut tried: Vec<(i64, Fit)> = Vec::new();
    let best = |tried: &[(i64, Fit)], cost: fn(Fit) -> f64| {
        tried.iter().min_by(|a, b| cost(a.1).total_cmp(&cost(b.1))).map_or(0, |best| best.0)
    };
    while !lags.is_empty() {
        tried.extend(lags.iter().copied().zip(fits_of(&lags)?));
        if tried.iter().any(|(_, fit)| fit.rate == 0.0) {
            break;
        }
        let (middle, known) = (best(&tried, |fit| fit.rate + fit.smape), || tried.iter().map(|(lag, _)| *lag));
        let neighbours = [known().filter(|&lag| lag < middle).max(), known().filter(|&lag| lag > middle).min()];
        let between = |neighbour: i64| {
            (1..FINE_STEPS / 2).map(move |step| middle + (neighbour - middle) * step / (FINE_STEPS / 2))
        };
        lags = neighbours.into_iter().flatten().flat_map(between).map(|lag| lag - lag % SECOND).collect();
        lags.sort_unstable();
        lags.dedup();
        lags.retain(|lag| known().all(|other| other != *lag));
    }
    Ok(best(&tried, |fit| fit.rate))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_any_whole_second_even_when_every_other_lag_mismatches_always() {
        for truth in [0, 7, 300, 437, 9_999, 100_003].map(|seconds| seconds * SECOND) {
            let fit = |&lag: &i64| Fit {
                rate: f64::from(lag != truth),
                smape: (lag - truth).abs() as f64 / LONGEST_LAG as f64,
            };
            assert_eq!(search_lag(|lags| Ok(lags.iter().map(fit).collect())).unwrap(), truth);
        }
    }
}
