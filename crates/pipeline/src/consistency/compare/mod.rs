//! Two tables, paired on keys and time.
//!
//! When both have a time, rows are shuffled by it, so that days come out one after another, and each is written and
//! forgotten before the next. When only the log has one, rows are paired by key first, and then shuffled by time.

mod days;
mod pairs;
mod routing;
mod sides;

use std::collections::BTreeMap;

use arrow_array::RecordBatch;
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::measure::{BACKFILLED, LOGGED};
use featureloop_tables::input::Input;
use serde::Deserialize;

use self::days::Days;
use self::pairs::{Pairing, Product};
use self::sides::Sides;
use super::results::Measurer;
use super::{MeasureOptions, Measured, keyed};
use crate::Host;
use crate::intake::Intake;
use crate::ordered::{Emit, run_ordered};
use crate::run_folder::RunFolder;
use crate::spill::{Partition, Shuffle, Store};

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CompareOptions {
    keys: Vec<String>,
    /// From a logged column's name to its partner's.
    #[serde(default)]
    map: BTreeMap<String, String>,
    #[serde(flatten)]
    measure: MeasureOptions,
}

pub fn compare(inputs: &[Input], options: &CompareOptions, host: &dyn Host) -> Result<Measured> {
    options.measure.check()?;
    let (job, monitor) = (&options.measure.job, host.monitor());
    let store = Store::new(&options.measure.spill, monitor)?;
    let (sides, plan) = Sides::open(inputs, options, monitor)?;
    let mut folder = job.output.as_deref().map(|path| RunFolder::create(path, sides.files(), job)).transpose()?;
    let measurer = Measurer::new(plan, |_| "default".to_owned(), &options.measure)?;

    monitor.begin(sides.files().map(|file| file.size).sum());
    let intake = Intake { threads: job.threads_for(sides.files()), monitor };
    let routed = routing::shuffle(&sides, &store, &intake, |side, record| match &mut folder {
        Some(folder) => folder.reject(side, &record),
        None => Err(record.error),
    })?;

    let pairing = Pairing::new(&sides, &measurer, routed.time_unit)?;
    let (workers, mut rows) = (options.measure.spill.workers(intake.threads), routed.rows);
    let mut days = Days::new(&measurer, folder.as_mut());
    let mut by_time = Shuffle::<1>::new(&store, &keyed::routes);
    monitor.begin(routed.partitions.total_bytes as u64);
    let work = |partition: Partition<2>, emit: Emit<Product>| {
        monitor.add_bytes(partition.bytes() as u64);
        monitor.add_rows(partition.rows(LOGGED));
        pairing.pair(&partition, emit)
    };
    run_ordered(
        workers,
        monitor,
        routed.partitions,
        || work,
        |product| {
            match product {
                Product::Day(results) => days.add(results)?,
                Product::InLine(batch) => by_time.add(0, batch)?,
                Product::Rows(counts) => rows += counts,
            }
            Ok(())
        },
    )?;
    let work = |partition: Partition<1>, emit: Emit<_>| {
        partition.loads(0).try_for_each(|batch: Result<RecordBatch>| pairing.measure_in_line(&batch?, emit))
    };
    run_ordered(workers, monitor, by_time.finish()?, || work, |results| days.add(results))?;

    if rows.logged > 0 && rows.logged == rows.logged_without_partner {
        let [logged, backfilled] =
            [LOGGED, BACKFILLED].map(|side| routed.first_keys[side].as_deref().unwrap_or("no key at all"));
        let reason = format!("no logged row has a partner: the log has {logged}, and the backfill has {backfilled}");
        return Err(Error::new(Code::InvalidInput, reason).hint("Check --keys, --time and --timezone."));
    }
    let mut totals = days.finish()?;
    totals.rows = rows;
    let summary = totals.summary(None, job.text.timezone.clone());
    let mut warnings = sides.warnings;
    warnings.extend((rows.logged == 0).then(|| "The logged table has no rows.".to_owned()));
    if let Some(mut folder) = folder {
        folder.write_json("summary.json", &summary)?;
        warnings.extend(folder.commit(monitor)?);
    }
    Ok(Measured {
        summary,
        folder: job.output.as_ref().map(|path| path.display().to_string()),
        days_run: None,
        quarantined: routed.quarantined,
        spilled_bytes: store.spilled_bytes(),
        warnings,
    })
}
