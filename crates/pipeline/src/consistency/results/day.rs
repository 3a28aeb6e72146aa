//! The results of one day: its part of the metrics table, and the summary from which the report is made.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use arrow_array::builder::{Float64Builder, ListBuilder, StringBuilder};
use arrow_array::{ArrayRef, RecordBatch};
use featureloop_common::time::{Day, date_of};
use featureloop_common::{Error, Result};
use featureloop_consistency::measure::{Metric, Spread, Tally};
use featureloop_tables::input::NULL_PARTITION;
use featureloop_tables::write::safe_file_name;
use serde::{Deserialize, Serialize};

use super::examples::{Example, Examples};
use super::{Measurer, Members, Totals};
use crate::run_folder::RunFolder;

/// Its lists have an item for each feature.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct DayResults {
    /// `None` for rows with no time.
    pub day: Option<Day>,
    /// By the minute at which each starts.
    pub(super) buckets: BTreeMap<u16, Vec<Tally>>,
    pub(super) examples: Vec<Examples>,
}

pub(crate) fn day_folder(day: Option<Day>) -> String {
    day.map_or_else(|| format!("ds={NULL_PARTITION}"), |day| format!("ds={}", date_of(day)))
}

impl DayResults {
    /// Takes more of the same day.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.day = other.day;
        for (minute, tallies) in other.buckets {
            match self.buckets.entry(minute) {
                Entry::Vacant(slot) => _ = slot.insert(tallies),
                Entry::Occupied(known) => {
                    known.into_mut().iter_mut().zip(&tallies).try_for_each(|(known, more)| known.merge(more))?
                }
            }
        }
        self.examples.resize_with(other.examples.len(), Examples::default);
        self.examples.iter_mut().zip(other.examples).for_each(|(known, more)| known.merge(more));
        Ok(())
    }

    /// Writes the day's files under `prefix`, if there is a folder, and gives its totals.
    pub fn finish(self, measurer: &Measurer, folder: Option<(&mut RunFolder, &str)>) -> Result<Totals> {
        let mut whole = vec![Tally::default(); self.examples.len()];
        for tallies in self.buckets.values() {
            whole.iter_mut().zip(tallies).try_for_each(|(whole, part)| whole.merge(part))?;
        }
        if let Some((folder, prefix)) = folder {
            self.write_metrics(measurer, folder, prefix)?;
            folder.write_compact_json(&format!("{prefix}_summary.json"), &self.summary(measurer, &whole))?;
        }
        let mut totals = Totals::new(measurer, whole.into_iter().zip(self.examples));
        totals.days.extend(self.day.map(|day| date_of(day).to_string()));
        Ok(totals)
    }

    fn write_metrics(&self, measurer: &Measurer, folder: &mut RunFolder, prefix: &str) -> Result<()> {
        for (minute, tallies) in &self.buckets {
            let clock = self.day.map_or(NULL_PARTITION.to_owned(), |_| {
                safe_file_name(&format!("{:02}:{:02}", minute / 60, minute % 60))
            });
            let mut groups: BTreeMap<&str, Vec<_>> = BTreeMap::new();
            measurer
                .features()
                .zip(tallies)
                .for_each(|((name, group), tally)| groups.entry(group).or_default().push((name, tally)));
            for (group, features) in groups {
                let name =
                    format!("{prefix}hr_minute={clock}/group_by_name={}/part-00000.parquet", safe_file_name(group));
                folder.write_parquet(&name, &metrics_table(&features)?)?;
            }
        }
        Ok(())
    }

    fn summary<'a>(&'a self, measurer: &'a Measurer, whole: &[Tally]) -> DaySummary<'a> {
        let feature = |(index, ((name, group), tally)): (usize, ((&'a str, &'a str), &Tally))| {
            let buckets = || self.buckets.values().map(|tallies| &tallies[index]);
            let counts = |count: fn(&Tally) -> u64| buckets().map(count).collect();
            let band = |tally: &Tally, spread| {
                tally
                    .histogram(spread)
                    .map(|[_, low, _, middle, _, high, _]| [low, middle, high].map(|value| value as f32))
            };
            let bands = |spread| tally.histogram(spread).map(|_| buckets().map(|tally| band(tally, spread)).collect());
            let series = Series {
                total: counts(|tally| tally.total),
                mismatch: counts(|tally| tally.mismatch),
                missing: counts(|tally| tally.missing),
                extra: counts(|tally| tally.extra),
                logged: bands(Spread::Logged),
                backfilled: bands(Spread::Backfilled),
            };
            let (examples, null_examples) =
                (self.examples[index].mismatched().collect(), self.examples[index].one_sided().collect());
            (name, FeatureDay { group, metrics: Members(tally.metrics()), series, examples, null_examples })
        };
        DaySummary {
            summary_version: 1,
            day: self.day.map(|day| date_of(day).to_string()),
            bucket_minutes: measurer.bucket_minutes,
            minutes: self.buckets.keys().copied().collect(),
            features: measurer.features().zip(whole).enumerate().map(feature).collect(),
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct DaySummary<'a> {
    summary_version: u32,
    day: Option<String>,
    bucket_minutes: u16,
    /// When each bucket starts.
    minutes: Vec<u16>,
    features: Members<&'a str, FeatureDay<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct FeatureDay<'a> {
    group: &'a str,
    metrics: Members<&'static str, Metric>,
    series: Series,
    examples: Vec<&'a Example>,
    null_examples: Vec<&'a Example>,
}

/// An item for each bucket: counts of rows, and for numbers, p5, p50 and p95.
#[derive(Serialize)]
struct Series {
    total: Vec<u64>,
    mismatch: Vec<u64>,
    missing: Vec<u64>,
    extra: Vec<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    logged: Option<Vec<Option<[f32; 3]>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    backfilled: Option<Vec<Option<[f32; 3]>>>,
}

fn metrics_table(features: &[(&str, &Tally)]) -> Result<RecordBatch> {
    let (mut feature_names, mut metric_names) = (StringBuilder::new(), StringBuilder::new());
    let (mut histograms, mut numbers) = (ListBuilder::new(Float64Builder::new()), Float64Builder::new());
    for (feature, tally) in features {
        for (name, metric) in tally.metrics() {
            let (histogram, number) = match metric {
                Metric::Count(count) => (None, Some(count as f64)),
                Metric::Number(number) => (None, Some(number)),
                Metric::Histogram(histogram) => (Some(histogram.map(Some)), None),
            };
            feature_names.append_value(feature);
            metric_names.append_value(name);
            histograms.append_option(histogram);
            numbers.append_option(number);
        }
    }
    let columns: [(&str, ArrayRef, bool); 4] = [
        ("feature_name", Arc::new(feature_names.finish()), false),
        ("metric_name", Arc::new(metric_names.finish()), false),
        ("histogram", Arc::new(histograms.finish()), true),
        ("number", Arc::new(numbers.finish()), true),
    ];
    RecordBatch::try_from_iter_with_nullable(columns).map_err(Error::internal)
}
