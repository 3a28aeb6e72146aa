//! Two tables, paired on keys and time.
//!
//! When both have a time, rows are shuffled by it, so that days come out one after another, and each is written and
//! forgotten before the next. When only the log has one, rows are paired by key first, and then shuffled by time.

mod days;
mod index;
mod pairs;
mod preview;
mod routing;
pub mod shards;
mod sides;
mod units;

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use arrow_array::RecordBatch;
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::measure::{BACKFILLED, LOGGED};
use featureloop_tables::input::Input;
use serde::Deserialize;

use self::days::{Days, Outlet};
use self::pairs::{Pairing, Product};
use self::routing::Ready;
use self::sides::Sides;
use self::units::SECOND;
use super::results::{Measurer, RowTotals, Totals};
use super::{MeasureOptions, Measured};
use crate::Host;
use crate::intake::Intake;
use crate::ordered::{Emit, lock, run_ordered};
use crate::run_folder::RunFolder;
use crate::spill::{self, Partition, Shuffle, Store};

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

impl CompareOptions {
    fn check(&self) -> Result<()> {
        if self.keys.is_empty() {
            return Err(Error::new(Code::InvalidOption, "--keys names no column"));
        }
        self.measure.check()
    }

    fn partner_of(&self, name: &String) -> String {
        self.map.get(name).unwrap_or(name).clone()
    }
}

pub fn compare(inputs: &[Input], options: &CompareOptions, host: &dyn Host) -> Result<Measured> {
    let run = Run::open(inputs, options, host)?;
    let mut folder = run.create_folder()?;
    let (totals, counted) = run.measure(folder.as_mut().map_or(Outlet::Nowhere, Outlet::Folder))?;
    run.conclude(totals, counted, folder)
}

struct Run<'a> {
    options: &'a CompareOptions,
    host: &'a dyn Host,
    sides: Sides<'a>,
    measurer: Measurer,
}

#[derive(Default)]
struct Counted {
    rows: RowTotals,
    quarantined: u64,
    /// Of each side, in words.
    first_keys: [Option<String>; 2],
    spilled_bytes: u64,
}

impl<'a> Run<'a> {
    fn open(inputs: &[Input], options: &'a CompareOptions, host: &'a dyn Host) -> Result<Self> {
        options.check()?;
        let (sides, plan) = Sides::open(inputs, options, host.monitor())?;
        Ok(Self { options, host, sides, measurer: Measurer::new(plan, |_| "default".to_owned(), &options.measure)? })
    }

    fn create_folder(&self) -> Result<Option<RunFolder>> {
        let job = &self.options.measure.job;
        job.output
            .as_ref()
            .map(|path| RunFolder::create(&self.host.storage().at(path), self.sides.files(), job))
            .transpose()
    }

    fn measure(&self, outlet: Outlet) -> Result<(Totals, Counted)> {
        let Self { options, sides, measurer, .. } = self;
        let (job, monitor) = (&options.measure.job, self.host.monitor());
        let store = Store::new(&options.measure.spill, job.most_threads(), monitor)?;
        monitor.begin(sides.files().map(|file| file.size).sum());
        let intake = Intake::new(job.threads_for(sides.files()), monitor);
        let (workers, days) = (options.measure.spill.workers(intake.threads), Mutex::new(Days::new(measurer, outlet)));
        let (mut rows, mut by_time) = (RowTotals::default(), Shuffle::new(&store, &spill::routes));
        // A shard's own times may be coarser than those of the whole.
        let settled_unit = job.notes().inputs.values().map(|side| side.time_unit.unwrap_or(SECOND)).max();
        let mut measure = |Ready { partitions, time_unit }, is_last_pass: bool| {
            let pairing =
                Pairing::new(sides, measurer, settled_unit.filter(|_| time_unit <= SECOND).unwrap_or(time_unit))?;
            let work = |partition: Partition, emit: Emit<Product>| {
                monitor.add_bytes(if is_last_pass { partition.bytes() as u64 } else { 0 });
                monitor.add_rows(partition.rows(LOGGED));
                pairing.pair(&partition, emit)
            };
            let sink = |product| {
                match product {
                    Product::Day(results) => lock(&days).add(results)?,
                    Product::InLine(batch) => by_time.add(0, batch)?,
                    Product::Rows(counts) => rows += counts,
                }
                Ok(())
            };
            run_ordered(workers, monitor, partitions, || work, sink).map(|()| pairing)
        };
        let reject = |side, record| lock(&days).reject(side, record);
        let routed = routing::shuffle(sides, &store, &intake, reject, |ready| measure(ready, false).map(drop))?;
        monitor.begin(routed.rest.partitions.total_bytes as u64);
        let pairing = measure(routed.rest, true)?;
        rows += routed.rows;

        let mut days = days.into_inner().unwrap_or_else(PoisonError::into_inner);
        let work = |partition: Partition, emit: Emit<_>| {
            partition.loads(0).try_for_each(|batch: Result<RecordBatch>| pairing.measure_in_line(&batch?, emit))
        };
        run_ordered(workers, monitor, by_time.finish()?, || work, |results| days.add(results))?;

        let (quarantined, first_keys) = (routed.quarantined, routed.first_keys);
        Ok((days.finish()?, Counted { rows, quarantined, first_keys, spilled_bytes: store.spilled_bytes() }))
    }

    fn conclude(self, mut totals: Totals, counted: Counted, folder: Option<RunFolder>) -> Result<Measured> {
        let (job, Counted { rows, quarantined, first_keys, spilled_bytes }) = (&self.options.measure.job, counted);
        if rows.logged > 0 && rows.logged == rows.logged_without_partner {
            let [logged, backfilled] =
                [LOGGED, BACKFILLED].map(|side| first_keys[side].as_deref().unwrap_or("no key at all"));
            let reason =
                format!("no logged row has a partner: the log has {logged}, and the backfill has {backfilled}");
            return Err(Error::new(Code::InvalidInput, reason).hint("Check --keys, --time and --timezone."));
        }
        totals.rows = rows;
        let summary = totals.summary(None, job.text.timezone.clone());
        let mut warnings = self.sides.warnings;
        warnings.extend((rows.logged == 0).then(|| "The logged table has no rows.".to_owned()));
        if let Some(mut folder) = folder {
            folder.write_json("summary.json", &summary)?;
            warnings.extend(folder.commit(self.host.monitor())?);
        }
        Ok(Measured {
            summary,
            folder: job.output.as_ref().map(|path| path.display().to_string()),
            days_run: None,
            quarantined,
            spilled_bytes,
            warnings,
        })
    }
}
