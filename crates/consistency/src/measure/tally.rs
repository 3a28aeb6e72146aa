//! What is known of one feature over some rows. Tallies merge, and become metrics only at the end.

use std::collections::BTreeMap;

use featureloop_common::Result;
use serde::{Deserialize, Serialize};

use super::distribution::{Distribution, Histogram};
use crate::sum::ExactSum;

/// The metrics that are distributions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Spread {
    Delta,
    Logged,
    Backfilled,
    LoggedLength,
    BackfilledLength,
    EditExtra,
    EditMissing,
    CosineDistance,
    MaxAbsDelta,
    MissingKeys,
    ExtraKeys,
    MismatchedKeys,
    LoggedKeys,
    BackfilledKeys,
}

impl Spread {
    fn name(self) -> &'static str {
        match self {
            Self::Delta => "delta",
            Self::Logged => "logged",
            Self::Backfilled => "backfilled",
            Self::LoggedLength => "logged_length",
            Self::BackfilledLength => "backfilled_length",
            Self::EditExtra => "edit_extra",
            Self::EditMissing => "edit_missing",
            Self::CosineDistance => "cosine_distance",
            Self::MaxAbsDelta => "max_abs_delta",
            Self::MissingKeys => "missing_keys",
            Self::ExtraKeys => "extra_keys",
            Self::MismatchedKeys => "mismatched_keys",
            Self::LoggedKeys => "logged_keys",
            Self::BackfilledKeys => "backfilled_keys",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Metric {
    Count(u64),
    Number(f64),
    Histogram(Histogram),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Tally {
    pub total: u64,
    pub mismatch: u64,
    pub missing: u64,
    pub extra: u64,
    pub both_null: u64,
    pub(super) mismatch_length: Option<u64>,
    pub(super) numbers: Option<Box<NumberSums>>,
    spreads: BTreeMap<Spread, Box<Distribution>>,
}

/// Over the rows with a finite number on both sides, but for `non_finite`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct NumberSums {
    pub rows: u64,
    pub non_finite: u64,
    pub differences: ExactSum,
    pub magnitudes: ExactSum,
    pub relative_differences: ExactSum,
}

impl Tally {
    /// The rows whose sides disagree in any way.
    pub fn differing(&self) -> u64 {
        self.mismatch + self.missing + self.extra
    }

    pub fn rate(&self, count: u64) -> f64 {
        count as f64 / self.total.max(1) as f64
    }

    pub fn smape(&self) -> Option<f64> {
        self.numbers.as_ref().map(|sums| sums.differences.over(&sums.magnitudes))
    }

    pub fn histogram(&self, spread: Spread) -> Option<Histogram> {
        self.spreads.get(&spread).map(|distribution| distribution.histogram())
    }

    pub fn metrics(&self) -> Vec<(&'static str, Metric)> {
        let rate = |count| Metric::Number(self.rate(count));
        let mut metrics = vec![
            ("total", Metric::Count(self.total)),
            ("mismatch", rate(self.mismatch)),
            ("missing", rate(self.missing)),
            ("extra", rate(self.extra)),
            ("both_null", rate(self.both_null)),
        ];
        if let Some(sums) = &self.numbers {
            metrics.extend([
                ("smape", Metric::Number(sums.differences.over(&sums.magnitudes))),
                ("smape_mean", Metric::Number(sums.relative_differences.over_count(sums.rows.max(1) as f64))),
                ("non_finite", Metric::Count(sums.non_finite)),
            ]);
        }
        metrics.extend(self.mismatch_length.map(|count| ("mismatch_length", rate(count))));
        metrics
            .extend(self.spreads.iter().map(|(spread, values)| (spread.name(), Metric::Histogram(values.histogram()))));
        metrics
    }

    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.total += other.total;
        self.mismatch += other.mismatch;
        self.missing += other.missing;
        self.extra += other.extra;
        self.both_null += other.both_null;
        if let Some(count) = other.mismatch_length {
            *self.mismatch_length.get_or_insert(0) += count;
        }
        if let Some(more) = &other.numbers {
            let sums = self.numbers.get_or_insert_default();
            sums.rows += more.rows;
            sums.non_finite += more.non_finite;
            sums.differences.merge(&more.differences);
            sums.magnitudes.merge(&more.magnitudes);
            sums.relative_differences.merge(&more.relative_differences);
        }
        other.spreads.iter().try_for_each(|(spread, values)| self.add(*spread, Some(values.as_ref().clone())))
    }

    pub(super) fn add(&mut self, spread: Spread, values: Option<Distribution>) -> Result<()> {
        match (self.spreads.get_mut(&spread), values) {
            (Some(known), Some(values)) => known.merge(&values)?,
            (None, Some(values)) => _ = self.spreads.insert(spread, Box::new(values)),
            (_, None) => {}
        }
        Ok(())
    }
}
