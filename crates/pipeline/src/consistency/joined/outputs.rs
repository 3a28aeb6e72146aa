//! The three tables of a join, and the record of which of their days are complete.
//!
//! Each day of each table appears whole. Its metrics come last, so a day that has them has the other two.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use featureloop_common::time::Day;
use featureloop_common::{Code, Error, Result};
use featureloop_tables::storage::Location;
use featureloop_tables::write::{remove_abandoned, safe_file_name};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::consistency::results::{Totals, day_folder};

pub(super) const RUN_FILE: &str = "_run.json";
pub(super) const TOTALS_FILE: &str = "_totals.json";

/// How a day's results were made. Its version is that of the totals too.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct DayRun {
    pub run_version: u32,
    /// A hash of the join and of the options that change results.
    pub fingerprint: String,
    /// Whether the day was over, so that no more logs were to come.
    pub is_final: bool,
}

pub(super) struct Outputs {
    pub logged: Location,
    pub comparison: Location,
    pub metrics: Location,
    pub quarantine: Location,
}

impl Outputs {
    pub fn new(out: &Location, join: &str) -> Self {
        let [logged, comparison, metrics, quarantine] = ["logged", "comparison", "consistency_metrics", "quarantine"]
            .map(|table| out.join(format!("{}_{table}", safe_file_name(join))));
        Self { logged, comparison, metrics, quarantine }
    }

    /// The days that have results.
    pub fn runs(&self) -> Result<BTreeMap<Day, DayRun>> {
        let mut runs = BTreeMap::new();
        for name in self.metrics.list()? {
            let (Some(day), folder) = (name.strip_prefix("ds=").and_then(parse_day), self.metrics.join(&name)) else {
                continue;
            };
            if folder.join("_SUCCESS").read_json::<IgnoredAny>()?.is_some() {
                let run = folder.join(RUN_FILE).read_json::<DayRun>().map_err(redo)?;
                if run.as_ref().is_some_and(|run| run.run_version > 1) {
                    return Err(later_version("this day").in_file(folder));
                }
                runs.extend(run.map(|run| (day, run)));
            }
        }
        Ok(runs)
    }

    pub fn totals(&self, day: Day) -> Result<Totals> {
        let path = self.metrics.join(day_folder(Some(day))).join(TOTALS_FILE);
        let absent = || Error::new(Code::InputNotFound, "the file is missing").in_file(&path);
        path.read_json().and_then(|totals| totals.ok_or_else(absent)).map_err(redo)
    }

    /// Removes what a killed run left of these days.
    pub fn tidy(&self, days: impl Iterator<Item = Day> + Clone) {
        for table in [&self.logged, &self.comparison, &self.metrics] {
            remove_abandoned(table);
            days.clone().for_each(|day| remove_abandoned(&table.join(day_folder(Some(day)))));
        }
    }
}

pub(super) fn later_version(what: &str) -> Error {
    Error::new(Code::InvalidInput, format!("a later featureloop wrote {what}")).hint("Upgrade this one.")
}

fn redo(error: Error) -> Error {
    error.hint("Remove that day's folder, and the next run will make it again.")
}

pub(super) fn parse_day(text: &str) -> Option<Day> {
    text.parse::<NaiveDate>().ok().map(|date| date.to_epoch_days())
}
