//! A consistency check on a cluster, where a shard is some values of the key that most groups have.
//!
//! A group without that key has its source sent to every shard.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Field, Schema};
use featureloop_common::time::Day;
use featureloop_common::{Error, Result};
use featureloop_consistency::join::Join;
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{TableFile, Wanted};
use featureloop_tables::types::batch_of;
use serde_json::json;

use super::backfiller::{Backfiller, Held};
use super::check::{CheckOptions, Run, backfill_days};
use super::check_day::DayChecker;
use super::logs::{LogReader, Piece};
use super::naming;
use super::outputs::Outputs;
use super::source::Source;
use crate::Host;
use crate::cluster::{Listing, Notes, Parcels, Routes, Scatter, adopt_quarantines};
use crate::consistency::results::Partial;
use crate::consistency::{Measured, keyed};
use crate::intake::{Faults, Intake, find_tables, types_of};
use crate::keys::Keys;
use crate::run_folder::RunFolder;
use crate::spill::Store;

/// Scattered logs are flat, and their first column's metadata has their day and the position of their first feature.
const MARK: &str = "featureloop:piece";

pub fn list(inputs: &[Input], options: &CheckOptions, host: &dyn Host) -> Result<Listing> {
    let (run, job, mut listing) = (Run::open(options, host)?, options.job(), Listing::default());
    let mut found = vec![("logs".to_owned(), run.find_logs(inputs)?)];
    for name in run.join.groups.iter().map(Source::input_of) {
        let files = input::find(&job.inputs_named(&name, inputs), &|_| true)?;
        found.push((name, files));
    }
    found.iter().for_each(|(name, files)| listing.add(name, files));
    run.refuse_inputs(found.iter().flat_map(|(_, files)| files))?;
    listing.stage_in(&run.out);
    listing.found = json!({ "completeDays": run.complete_days, "startedMicros": run.started_micros });
    Ok(listing)
}

fn shard_key(join: &Join) -> &str {
    let uses = |key: &&str| join.groups.iter().filter(|group| group.keys.iter().any(|(name, _)| name == key)).count();
    naming::keys(join).into_iter().rev().max_by_key(uses).unwrap_or_default()
}

pub fn scatter(inputs: &[Input], options: &CheckOptions, host: &dyn Host) -> Result<Notes> {
    let (run, scatter, text) = (Run::open(options, host)?, Scatter::open(options.job(), host)?, &options.job().text);
    let key = shard_key(&run.join);
    if let Some(group) = run.join.groups.iter().find(|group| Source::input_of(group) == scatter.input) {
        let tables = Source::open(group, inputs, options.job(), host.monitor())?.tables;
        let keys = group.keys.iter().map(|(name, column)| scatter.key(name, column, types_of(&tables, column)));
        let (keys, routed) = (keys.collect::<Result<Keys>>()?, group.keys.iter().position(|(name, _)| name == key));
        let routed = routed.map(|position| Keys(vec![keys.0[position].clone()]));
        scatter.forward(&tables, |batch, faults| {
            let all = keys.encode(batch, text, faults)?;
            keyed::require_times(batch, &group.time, text, faults)?;
            let own = routed.as_ref().map(|key| key.encode(batch, text, faults)).transpose()?;
            let routes = Routes::of_keys(own.as_ref().unwrap_or(&all), |row| faults.is_good()[row]);
            Ok(if own.is_some() { routes } else { routes.for_every_shard() })
        })?;
        return scatter.finish();
    }

    let tables = run.open_logs(inputs)?;
    let (time, calendar) = (naming::time_column(&options.joined, &run.join, &tables)?, text.calendar()?);
    let reader = LogReader::new(&run, &tables);
    scatter.read(&tables, |name, batch, faults| {
        for (day, piece, first_feature) in reader.convert(batch, &time, text, calendar, faults)? {
            let types = piece.column_by_name(key).map(|column| column.data_type());
            let keys = scatter.key(key, key, types)?.encode(&piece, text, &mut Faults::new(piece.num_rows()))?;
            scatter.send(
                name,
                &with_mark(&piece, Some(format!("{day} {first_feature}")))?,
                &Routes::of_keys(&keys, |_| true),
            )?;
        }
        Ok(())
    })?;
    scatter.finish()
}

fn with_mark(batch: &RecordBatch, mark: Option<String>) -> Result<RecordBatch> {
    let mut fields: Vec<Field> = batch.schema_ref().fields().iter().map(|field| Field::clone(field)).collect();
    let others = fields[0]
        .metadata()
        .iter()
        .filter(|(name, _)| *name != MARK)
        .map(|(name, value)| (name.clone(), value.clone()));
    let metadata: HashMap<String, String> = others.chain(mark.map(|mark| (MARK.to_owned(), mark))).collect();
    fields[0].set_metadata(metadata);
    batch_of(&Arc::new(Schema::new(fields)), batch.columns().to_vec(), batch.num_rows())
}

/// Each table gives a piece even if it has no rows, so that all shards lay a day out alike.
fn read_pieces<'a>(tables: &[TableFile], store: &'a Store<'a>) -> Result<BTreeMap<Day, Vec<Piece<'a>>>> {
    let mut days = BTreeMap::<_, Vec<_>>::new();
    for table in tables {
        let mark = table.schema.field(0).metadata().get(MARK).and_then(|mark| mark.split_once(' '));
        let mark = mark.and_then(|(day, first_feature)| day.parse().ok().zip(first_feature.parse().ok()));
        let (day, first_feature) = mark.ok_or_else(|| Error::internal("scattered logs have no mark"))?;
        let empty = RecordBatch::new_empty(table.schema.clone());
        for batch in [Ok(empty)].into_iter().chain(table.read().map(|rows| rows.map(|rows| rows.batch))) {
            days.entry(day)
                .or_default()
                .push(Piece { held: Held::new(store, with_mark(&batch?, None)?)?, first_feature });
        }
    }
    Ok(days)
}

/// Runs `work` on scattered logs.
fn with_days<T>(
    inputs: &[Input],
    run: &Run,
    work: impl for<'a> FnOnce(&DayChecker<'a>, BTreeMap<Day, Vec<Piece<'a>>>) -> Result<T>,
) -> Result<T> {
    let (measure, monitor) = (&run.options.joined.measure, run.monitor);
    let store = Store::new(&measure.spill, measure.job.most_threads(), monitor)?;
    let tables =
        find_tables(&measure.job.inputs_named("logs", inputs), &Wanted::default(), &measure.job.text, monitor)?;
    let (sources, intake) = (run.open_sources(inputs)?, Intake::new(measure.job.most_threads(), monitor));
    let time = naming::time_column(&run.options.joined, &run.join, &tables)?;
    let backfiller = Backfiller { store: &store, intake: &intake, options: measure, time: &time };
    work(
        &DayChecker { join: &run.join, sources: &sources, backfiller: &backfiller, outputs: &run.outputs },
        read_pieces(&tables, &store)?,
    )
}

/// The output is this task's own, for the rows of the two tables.
pub fn gather(inputs: &[Input], options: &CheckOptions, host: &dyn Host) -> Result<()> {
    let (run, mut parcels) = (Run::open(options, host)?, Parcels::open(options.job(), host)?);
    with_days(inputs, &run, |checker, days| {
        for (day, pieces) in backfill_days(checker, days, &mut |record| Err(record.error))? {
            if pieces.iter().any(|(piece, _)| piece.held.stored.rows > 0) {
                let (results, rows) = checker.check_shard(day, pieces)?;
                let parts = vec![run.out.path().to_owned()];
                Partial { day: Some(day), results: Some(results), rows, parts, ..Partial::default() }
                    .send(&mut parcels)?;
            }
        }
        Ok(())
    })?;
    parcels.commit().map(drop)
}

/// The logs are stubs, and so are the sources, unless a lag is to be estimated from them.
pub fn finish(inputs: &[Input], options: &CheckOptions, host: &dyn Host) -> Result<Measured> {
    let (run, notes) = (Run::open(options, host)?, options.job().notes());
    with_days(inputs, &run, |checker, mut days| {
        let mut warnings = Vec::new();
        if notes.quarantined() > 0 {
            let mut folder = RunFolder::create(&run.quarantine(), std::iter::empty(), options.job())?;
            adopt_quarantines(&mut folder, notes, |input| if input == "logs" { input } else { "sources" })?;
            warnings = folder.commit(host.monitor())?;
        }
        let days_run: Vec<Day> = days.keys().copied().collect();
        Partial::read_days(inputs, options.job(), |Partial { day, results, rows, parts, .. }| {
            let (Some(day), Some(results)) = (day, results) else { return Ok(()) };
            let parts: Vec<Outputs> =
                parts.iter().map(|part| Outputs::new(&host.storage().at(part), &run.join.name)).collect();
            let pieces: Vec<_> = days.remove(&day).into_iter().flatten().map(|piece| (piece, Vec::new())).collect();
            checker.adopt(day, &pieces, &parts, (results, rows), &run.day_run(day)?)
        })?;
        run.conclude(checker, &days_run, notes.quarantined(), warnings)
    })
}
