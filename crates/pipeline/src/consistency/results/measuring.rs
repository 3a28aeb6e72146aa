//! Measures a batch of paired rows, bucket by bucket.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, StructArray};
use arrow_schema::Fields;
use featureloop_common::time::{Calendar, Day, Instant, SECOND_MICROS};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::measure::{Comparison, Incomparable, Pair, Plan, Tally};

use super::examples::Candidates;
use super::{DayResults, Totals};
use crate::consistency::MeasureOptions;

/// All but `backfilled` have an item for each logged row.
pub(crate) struct Paired<'a> {
    /// A struct of the key columns.
    pub keys: ArrayRef,
    pub times: &'a [Option<Instant>],
    /// A hash of the row, by which examples are chosen.
    pub lot_of: &'a dyn Fn(usize) -> u64,
    pub logged: &'a [ArrayRef],
    pub backfilled: &'a [ArrayRef],
    /// The backfilled row, or [`Pair::ABSENT`].
    pub partners: &'a [u32],
}

impl Paired<'_> {
    pub fn keys_of(fields: &Fields, columns: &[ArrayRef]) -> ArrayRef {
        Arc::new(StructArray::new(fields.clone(), columns.to_vec(), None))
    }
}

pub(crate) struct Measurer {
    pub plan: Plan,
    /// Of each feature.
    groups: Vec<String>,
    calendar: Calendar,
    pub bucket_minutes: u16,
}

impl Measurer {
    /// `group_of` takes the position of a logged column.
    pub fn new(plan: Plan, group_of: impl Fn(usize) -> String, options: &MeasureOptions) -> Result<Self> {
        let groups = plan.features.iter().map(|feature| group_of(feature.column)).collect();
        Ok(Self { plan, groups, calendar: options.job.text.calendar()?, bucket_minutes: options.bucket_minutes() })
    }

    /// Each feature's name and group.
    pub fn features(&self) -> impl Iterator<Item = (&str, &str)> {
        self.plan.features.iter().zip(&self.groups).map(|(feature, group)| (feature.name.as_str(), group.as_str()))
    }

    /// Those of no rows.
    pub fn empty_totals(&self) -> Totals {
        Totals::new(self, std::iter::repeat_with(Default::default))
    }

    /// Emits the days in order.
    pub fn measure(&self, rows: &Paired, emit: &mut dyn FnMut(DayResults) -> Result<()>) -> Result<()> {
        let comparison = Comparison::new(&self.plan, rows.logged, rows.backfilled)?;
        for (day, buckets) in self.buckets(rows) {
            let mut candidates: Vec<Candidates> = self.groups.iter().map(|_| Candidates::default()).collect();
            let mut results = DayResults { day, ..DayResults::default() };
            for (minute, pairs) in buckets {
                let mut tallies = vec![Tally::default(); self.groups.len()];
                comparison.measure(&pairs, |feature, findings| {
                    candidates[feature].add(&findings, rows);
                    tallies[feature] = findings.tally;
                    Ok(())
                })?;
                results.buckets.insert(minute, tallies);
            }
            results.examples =
                candidates.into_iter().map(|candidates| candidates.finish(rows)).collect::<Result<_>>()?;
            emit(results)?;
        }
        Ok(())
    }

    /// By day, and by the minute at which each starts. Rows with no time have no day, and one bucket.
    fn buckets(&self, rows: &Paired) -> BTreeMap<Option<Day>, BTreeMap<u16, Vec<Pair>>> {
        let mut days: BTreeMap<_, BTreeMap<_, Vec<Pair>>> = BTreeMap::new();
        let minute_of = |time: &Option<Instant>| time.map(|time| time.micros.div_euclid(60 * SECOND_MICROS));
        let mut start = 0;
        for run in rows.times.chunk_by(|earlier, later| minute_of(earlier) == minute_of(later)) {
            let minute = run[0].map_or(0, |time| self.calendar.minute_of(time));
            let buckets = days.entry(run[0].map(|time| self.calendar.day_of(time))).or_default();
            let pairs = (start..start + run.len()).map(|row| Pair::new(row as u32, rows.partners[row]));
            buckets.entry(minute - minute % self.bucket_minutes).or_default().extend(pairs);
            start += run.len();
        }
        days
    }
}

/// Fails when the two sides have no feature that can be compared.
pub(crate) fn require_features(plan: &Plan, advice: &str) -> Result<()> {
    if !plan.features.is_empty() {
        return Ok(());
    }
    let first = |names: &[String]| names.first().map_or_else(|| "none".to_owned(), |name| quoted(name));
    let reason = match plan.incomparable.first() {
        Some(Incomparable { feature, logged, backfilled }) => {
            format!(
                "no feature can be compared: {} is logged as {logged} and backfilled as {backfilled}",
                quoted(feature)
            )
        }
        None => format!(
            "the two sides share no feature: the log has {}, and the backfill has {}",
            first(&plan.only_logged),
            first(&plan.only_backfilled)
        ),
    };
    Err(Error::new(Code::InvalidInput, reason).hint(advice))
}
