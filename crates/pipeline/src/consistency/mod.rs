//! The jobs that measure served features against offline data.
//!
//! [`compare`] pairs two tables. [`check`] computes the offline side itself, from a join, which [`backfill`] does alone.

mod columns;
mod compare;
mod joined;
mod keyed;
mod results;

use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::measure::Rules;
use serde::{Deserialize, Serialize};

pub use self::compare::{compare, shards as compare_shards};
pub use self::joined::{backfill, check, shards as check_shards};
use self::results::Summary;
pub use self::results::merge_partials;
use crate::JobOptions;
use crate::spill::SpillOptions;

const DAY_MINUTES: u16 = 24 * 60;

/// What the jobs share.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MeasureOptions {
    /// The logged side's column.
    pub time: Option<String>,
    bucket_minutes: Option<u16>,
    #[serde(flatten)]
    pub rules: Rules,
    #[serde(flatten)]
    pub spill: SpillOptions,
    #[serde(flatten)]
    pub job: JobOptions,
}

impl MeasureOptions {
    fn check(&self) -> Result<()> {
        if !(1..=DAY_MINUTES).contains(&self.bucket_minutes()) {
            return Err(Error::new(Code::InvalidOption, format!("--bucket-minutes must be from 1 to {DAY_MINUTES}")));
        }
        self.job.text.check().and(self.rules.check())
    }

    /// A rule for a misspelt feature would do nothing, unseen.
    fn check_names<'a>(&self, features: impl Iterator<Item = &'a str> + Clone) -> Result<()> {
        let related = |whole: &str, part: &str| {
            part.strip_prefix(whole).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let mut named = self.rules.tolerances.keys().chain(self.rules.types.keys());
        match named.find(|name| !features.clone().any(|feature| related(name, feature) || related(feature, name))) {
            None => Ok(()),
            Some(name) => {
                let reason = format!("a tolerance or a type is given for {}, which is no feature", quoted(name));
                Err(Error::new(Code::InvalidOption, reason).hint(suggest(name, features)))
            }
        }
    }

    fn bucket_minutes(&self) -> u16 {
        self.bucket_minutes.unwrap_or(60)
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Measured {
    #[serde(flatten)]
    summary: Summary,
    /// Of the metrics.
    #[serde(skip_serializing_if = "Option::is_none")]
    folder: Option<String>,
    /// The days that this run worked on, where it can skip some.
    #[serde(skip_serializing_if = "Option::is_none")]
    days_run: Option<Vec<String>>,
    quarantined: u64,
    spilled_bytes: u64,
    warnings: Vec<String>,
}
