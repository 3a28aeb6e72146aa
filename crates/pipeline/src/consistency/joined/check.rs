//! The consistency job: flattens a join's logs, backfills them, and measures, for each day that is not yet complete.

use std::collections::BTreeMap;
use std::path::Path;

use featureloop_common::hash::hash_bytes;
use featureloop_common::time::{Day, Instant, SECOND_MICROS, date_of};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::join::Join;
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::BadRecord;
use featureloop_tables::storage::Location;
use featureloop_tables::write::StagedFile;
use serde::Deserialize;

use super::backfiller::{Backfiller, Held};
use super::check_day::DayChecker;
use super::flatten::{Flattener, LogSchema};
use super::logs::{self, LogReader};
use super::outputs::{DayRun, Outputs, parse_day};
use super::source::Source;
use super::{JoinOptions, lag, naming};
use crate::consistency::Measured;
use crate::consistency::results::{Summary, Totals, day_folder};
use crate::intake::{Intake, open_tables, require_table};
use crate::run_folder::RunFolder;
use crate::spill::Store;
use crate::{Host, JobOptions};

/// Logs may arrive for this long after their day's end.
const GRACE_MICROS: i64 = 3600 * SECOND_MICROS;
const LAG_DAYS: usize = 7;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CheckOptions {
    /// The last day to work on.
    run_ds: Option<String>,
    #[serde(default)]
    estimate_lag: bool,
    /// By hash. One under the empty name stands for any.
    #[serde(default)]
    schemas: BTreeMap<String, LogSchema>,
    #[serde(flatten)]
    joined: JoinOptions,
}

impl CheckOptions {
    fn last_day(&self) -> Result<Day> {
        let parse = |text: &String| {
            parse_day(text).ok_or_else(|| {
                Error::new(Code::InvalidOption, format!("--run-ds cannot be {}", quoted(text)))
                    .hint("Write a day as 2025-08-15.")
            })
        };
        self.run_ds.as_ref().map_or(Ok(Day::MAX), parse)
    }

    fn fingerprint(&self, join: &Join) -> Result<String> {
        let measure = &self.joined.measure;
        let settings = (join, &measure.rules, measure.bucket_minutes(), &measure.time, &measure.job.text.timezone);
        Ok(format!("{:016x}", hash_bytes(&serde_json::to_vec(&settings).map_err(Error::internal)?)))
    }
}

pub fn check(inputs: &[Input], options: &CheckOptions, host: &dyn Host) -> Result<Measured> {
    let (join, measure, monitor) = (options.joined.join()?, &options.joined.measure, host.monitor());
    let (job, last_day, fingerprint) = (&measure.job, options.last_day()?, options.fingerprint(&join)?);
    let outputs = Outputs::new(
        &host.storage().at(job.output.as_deref().ok_or_else(|| Error::new(Code::InvalidOption, "--out is missing"))?),
        &join.name,
    );
    let (earlier, started) = (outputs.runs()?, Instant::now());
    let is_due = |day: Day| {
        day <= last_day && !earlier.get(&day).is_some_and(|run| run.is_final && run.fingerprint == fingerprint)
    };

    let store = Store::new(&measure.spill, job.most_threads(), monitor)?;
    let files = input::find(&job.inputs_named("logs", inputs), &|folder| may_hold_due_logs(folder, &join, &is_due))?;
    let mut wanted = options.joined.wanted(&join);
    wanted.columns.extend(logs::hints());
    let tables = open_tables(files, &wanted, &job.text, monitor, require_table)?;
    let sources = Source::open_all(&join, inputs, job, monitor)?;
    let names = |has_long| naming::features(&join, &sources, |_| has_long, naming::Bare::UnlessLoggedLong).concat();
    measure.check_names([names(false), names(true)].concat().iter().map(|field| field.name().as_str()))?;
    let files = || tables.iter().chain(sources.iter().flat_map(|source| &source.tables)).map(|table| &table.file);
    for table in [&outputs.logged, &outputs.comparison, &outputs.metrics] {
        job.refuse_inputs(table, files())?;
    }

    monitor.begin(files().map(|file| file.size).sum());
    let (intake, time) =
        (Intake::new(job.threads_for(files()), monitor), naming::time_column(&options.joined, &join, &tables)?);
    let backfiller = Backfiller { store: &store, intake: &intake, options: measure, time: &time };
    let mut rejects =
        Rejects { path: &outputs.quarantine.join(format!("run={}", started.micros)), job, folder: None, count: 0 };
    let flattener = Flattener::new(&options.schemas, tables.iter().map(|table| &table.file));
    let reader = LogReader { join: &join, is_group: options.joined.group.is_some(), flattener, is_due: &is_due };
    let days = reader.read(&tables, &backfiller, &mut |record| rejects.add("logs", &record))?;

    // One scan of each source serves all days.
    let requests: Vec<&Held> = days.values().flatten().map(|piece| &piece.held).collect();
    let mut features = Vec::new();
    for source in sources.iter().filter(|_| !days.is_empty()) {
        features
            .push(backfiller.backfill(source, &requests, &mut |record| rejects.add("sources", &record))?.into_iter());
    }
    let mut warnings = rejects.folder.map(|folder| folder.commit(monitor)).transpose()?.unwrap_or_default();

    let days_run = days.keys().map(|&day| date_of(day).to_string()).collect();
    outputs.tidy(days.keys().copied());
    let (checker, calendar) = (
        DayChecker { join: &join, sources: &sources, backfiller: &backfiller, outputs: &outputs },
        job.text.calendar()?,
    );
    for (day, pieces) in days {
        let pieces =
            pieces.into_iter().map(|piece| (piece, features.iter_mut().filter_map(Iterator::next).collect())).collect();
        let is_final = started.micros >= calendar.start_of(day + 1) + GRACE_MICROS;
        checker.check(day, pieces, &DayRun { run_version: 1, fingerprint: fingerprint.clone(), is_final })?;
    }

    let (current, outdated): (Vec<_>, Vec<_>) =
        outputs.runs()?.into_iter().partition(|(_, run)| run.fingerprint == fingerprint);
    if !outdated.is_empty() {
        warnings.push(format!(
            "The summary leaves out {} of the days, which were checked with another join or other options.",
            outdated.len()
        ));
    }
    let summary = summarize(options, &checker, &current.into_iter().map(|(day, _)| day).collect::<Vec<_>>())?;
    Ok(Measured {
        summary,
        folder: Some(outputs.metrics.to_string()),
        days_run: Some(days_run),
        quarantined: rejects.count,
        spilled_bytes: store.spilled_bytes(),
        warnings,
    })
}

/// A row's day comes from its time, which may be a day off its folder's in another zone.
fn may_hold_due_logs(folder: &Path, join: &Join, is_due: &dyn Fn(Day) -> bool) -> bool {
    input::partitions(folder).iter().all(|(key, value)| match (key.as_str(), value) {
        ("join_name", Some(name)) => *name == join.name,
        ("ds", Some(day)) => parse_day(day).is_none_or(|day| (day - 1..=day + 1).any(is_due)),
        _ => true,
    })
}

/// Writes `summary.json` from the totals that each of `days` keeps.
fn summarize(options: &CheckOptions, checker: &DayChecker, days: &[Day]) -> Result<Summary> {
    let DayChecker { join, sources, backfiller, outputs } = *checker;
    if days.is_empty() {
        let until = options.run_ds.as_ref().map(|day| format!(" up to {day}")).unwrap_or_default();
        let kind = if options.joined.group.is_some() { "group" } else { "join" };
        return Err(Error::new(
            Code::InputNotFound,
            format!("the logs have no rows of the {kind} {}{until}", quoted(&join.name)),
        )
        .hint("The name must be the one that the logger was given."));
    }
    let mut totals = Totals::default();
    days.iter()
        .try_for_each(|&day| backfiller.intake.monitor.check().and_then(|()| totals.merge(outputs.totals(day)?)))?;
    let mut summary = totals.summary(Some(join.name.clone()), backfiller.options.job.text.timezone.clone());
    if options.estimate_lag {
        let latest = days[days.len().saturating_sub(LAG_DAYS)..].iter();
        let logged: Vec<Input> =
            latest.map(|&day| Input::Path(outputs.logged.join(day_folder(Some(day))))).collect();
        summary.lags = Some(lag::estimate(&options.joined, join, sources, &logged, backfiller)?);
    }
    let json = serde_json::to_string_pretty(&summary).map_err(Error::internal)? + "\n";
    StagedFile::create(&outputs.metrics.join("summary.json"))?.write_whole(json.as_bytes()).map(|()| summary)
}

/// A run's quarantine, which the first bad record opens.
struct Rejects<'a> {
    path: &'a Location,
    job: &'a JobOptions,
    folder: Option<RunFolder>,
    count: u64,
}

impl Rejects<'_> {
    fn add(&mut self, input: &'static str, record: &BadRecord) -> Result<()> {
        self.job.on_error.tolerate(&record.error)?;
        self.count += 1;
        match &mut self.folder {
            Some(folder) => folder,
            unopened => unopened.insert(RunFolder::create(self.path, std::iter::empty(), self.job)?),
        }
        .reject(input, record)
    }
}
