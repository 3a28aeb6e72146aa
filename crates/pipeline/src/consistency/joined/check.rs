//! The consistency job: flattens a join's logs, backfills them, and measures, for each day that is not yet complete.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use featureloop_common::hash::hash_bytes;
use featureloop_common::time::{Day, Instant, SECOND_MICROS, date_of};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Monitor, Result};
use featureloop_consistency::join::Join;
use featureloop_tables::input::{self, Input, InputFile};
use featureloop_tables::read::{BadRecord, TableFile};
use featureloop_tables::storage::Location;
use featureloop_tables::write::StagedFile;
use serde::Deserialize;

use super::backfiller::{Backfiller, Held, Reject};
use super::check_day::{Backfilled, DayChecker};
use super::flatten::LogSchema;
use super::logs::{self, LogReader, Piece};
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
    pub(super) schemas: BTreeMap<String, LogSchema>,
    #[serde(flatten)]
    pub(super) joined: JoinOptions,
}

impl CheckOptions {
    pub(super) fn job(&self) -> &JobOptions {
        &self.joined.measure.job
    }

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
    let (run, measure, job, monitor) =
        (Run::open(options, host)?, &options.joined.measure, options.job(), host.monitor());
    let store = Store::new(&measure.spill, job.most_threads(), monitor)?;
    let (tables, sources) = (run.open_logs(inputs)?, run.open_sources(inputs)?);
    let files = || tables.iter().chain(sources.iter().flat_map(|source| &source.tables)).map(|table| &table.file);
    run.refuse_inputs(files())?;

    monitor.begin(files().map(|file| file.size).sum());
    let (intake, time) =
        (Intake::new(job.threads_for(files()), monitor), naming::time_column(&options.joined, &run.join, &tables)?);
    let backfiller = Backfiller { store: &store, intake: &intake, options: measure, time: &time };
    let checker = DayChecker { join: &run.join, sources: &sources, backfiller: &backfiller, outputs: &run.outputs };
    let mut rejects = Rejects { path: &run.quarantine(), job, folder: None, count: 0 };
    let reader = LogReader::new(&run, &tables);
    let days = reader.read(&tables, &backfiller, &mut |record| rejects.add("logs", &record))?;
    let days = backfill_days(&checker, days, &mut |record| rejects.add("sources", &record))?;
    let warnings = rejects.folder.map(|folder| folder.commit(monitor)).transpose()?.unwrap_or_default();

    let days_run: Vec<Day> = days.iter().map(|(day, _)| *day).collect();
    run.outputs.tidy(days_run.iter().copied());
    days.into_iter().try_for_each(|(day, pieces)| checker.check(day, pieces, &run.day_run(day)?))?;
    run.conclude(&checker, &days_run, rejects.count, warnings)
}

/// One scan of each source serves all days.
pub(super) fn backfill_days<'a>(
    checker: &DayChecker<'a>,
    days: BTreeMap<Day, Vec<Piece<'a>>>,
    reject: Reject,
) -> Result<Vec<(Day, Vec<Backfilled<'a>>)>> {
    let (requests, mut features): (Vec<&Held>, _) =
        (days.values().flatten().map(|piece| &piece.held).collect(), Vec::new());
    for source in checker.sources.iter().filter(|_| !days.is_empty()) {
        features.push(checker.backfiller.backfill(source, &requests, reject)?.into_iter());
    }
    let mut with_features = |piece| (piece, features.iter_mut().filter_map(Iterator::next).collect());
    Ok(days.into_iter().map(|(day, pieces)| (day, pieces.into_iter().map(&mut with_features).collect())).collect())
}

/// What a check knows before it reads a row.
pub(super) struct Run<'a> {
    pub options: &'a CheckOptions,
    pub monitor: &'a Monitor,
    pub join: Join,
    pub out: Location,
    pub outputs: Outputs,
    pub complete_days: BTreeSet<Day>,
    pub started_micros: i64,
    last_day: Day,
    fingerprint: String,
}

impl<'a> Run<'a> {
    pub fn open(options: &'a CheckOptions, host: &'a dyn Host) -> Result<Self> {
        let (join, job) = (options.joined.join()?, options.job());
        let (last_day, fingerprint) = (options.last_day()?, options.fingerprint(&join)?);
        let out = host
            .storage()
            .at(job.output.as_ref().ok_or_else(|| Error::new(Code::InvalidOption, "--out is missing"))?);
        let outputs = Outputs::new(&out, &join.name);
        let (complete_days, started_micros) = match &job.cluster {
            Some(cluster) => (cluster.complete_days.clone(), cluster.started_micros),
            None => {
                let complete =
                    outputs.runs()?.into_iter().filter(|(_, run)| run.is_final && run.fingerprint == fingerprint);
                (complete.map(|(day, _)| day).collect(), Instant::now().micros)
            }
        };
        Ok(Self {
            options,
            monitor: host.monitor(),
            join,
            out,
            outputs,
            complete_days,
            started_micros,
            last_day,
            fingerprint,
        })
    }

    pub fn is_due(&self, day: Day) -> bool {
        day <= self.last_day && !self.complete_days.contains(&day)
    }

    pub fn find_logs(&self, inputs: &[Input]) -> Result<Vec<InputFile>> {
        let enter = |folder: &Path| may_hold_due_logs(folder, &self.join, &|day| self.is_due(day));
        input::find(&self.options.job().inputs_named("logs", inputs), &enter)
    }

    pub fn open_logs(&self, inputs: &[Input]) -> Result<Vec<TableFile>> {
        let mut wanted = self.options.joined.wanted(&self.join);
        wanted.columns.extend(logs::hints());
        open_tables(self.find_logs(inputs)?, &wanted, &self.options.job().text, self.monitor, require_table)
    }

    pub fn open_sources(&self, inputs: &[Input]) -> Result<Vec<Source<'_>>> {
        let sources = Source::open_all(&self.join, inputs, self.options.job(), self.monitor)?;
        let names =
            |has_long| naming::features(&self.join, &sources, |_| has_long, naming::Bare::UnlessLoggedLong).concat();
        let fields = [names(false), names(true)].concat();
        self.options.joined.measure.check_names(fields.iter().map(|field| field.name().as_str())).map(|()| sources)
    }

    pub fn refuse_inputs<'f>(&self, files: impl Iterator<Item = &'f InputFile> + Clone) -> Result<()> {
        let Outputs { logged, comparison, metrics, .. } = &self.outputs;
        [logged, comparison, metrics]
            .into_iter()
            .try_for_each(|table| self.options.job().refuse_inputs(table, files.clone()))
    }

    pub fn quarantine(&self) -> Location {
        self.outputs.quarantine.join(format!("run={}", self.started_micros))
    }

    pub fn day_run(&self, day: Day) -> Result<DayRun> {
        let is_final = self.started_micros >= self.options.job().text.calendar()?.start_of(day + 1) + GRACE_MICROS;
        Ok(DayRun { run_version: 1, fingerprint: self.fingerprint.clone(), is_final })
    }

    pub fn conclude(
        &self,
        checker: &DayChecker,
        days_run: &[Day],
        quarantined: u64,
        mut warnings: Vec<String>,
    ) -> Result<Measured> {
        let (current, outdated): (Vec<_>, Vec<_>) =
            self.outputs.runs()?.into_iter().partition(|(_, run)| run.fingerprint == self.fingerprint);
        if !outdated.is_empty() {
            warnings.push(format!(
                "The summary leaves out {} of the days, which were checked with another join or other options.",
                outdated.len()
            ));
        }
        Ok(Measured {
            summary: summarize(self.options, checker, &current.into_iter().map(|(day, _)| day).collect::<Vec<_>>())?,
            folder: Some(self.outputs.metrics.to_string()),
            days_run: Some(days_run.iter().map(|&day| date_of(day).to_string()).collect()),
            quarantined,
            spilled_bytes: checker.backfiller.store.spilled_bytes(),
            warnings,
        })
    }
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
        let logged: Vec<Input> = latest.map(|&day| Input::Path(outputs.logged.join(day_folder(Some(day))))).collect();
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
