//! A comparison on a cluster, where a shard is some keys.

use featureloop_common::Result;
use featureloop_consistency::measure::{BACKFILLED, LOGGED};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::TableFile;

use super::days::{Days, Outlet};
use super::sides::{SIDE_NAMES, open_side};
use super::units::unit_of;
use super::{CompareOptions, Counted, Run};
use crate::Host;
use crate::cluster::{Listing, Notes, Parcels, Routes, Scatter, adopt_quarantines};
use crate::consistency::results::Partial;
use crate::consistency::{Measured, keyed};
use crate::intake::{require_column, types_of};
use crate::keys::Keys;

pub fn list(inputs: &[Input], options: &CompareOptions, host: &dyn Host) -> Result<Listing> {
    let job = &options.measure.job;
    options.check()?;
    let find = |side: &str| Ok((side.to_owned(), input::find(&job.inputs_named(side, inputs), &|_| true)?));
    Listing::of_named(job, &[find(SIDE_NAMES[LOGGED])?, find(SIDE_NAMES[BACKFILLED])?], host)
}

pub fn scatter(inputs: &[Input], options: &CompareOptions, host: &dyn Host) -> Result<Notes> {
    let (scatter, text) = (Scatter::open(&options.measure.job, host)?, &options.measure.job.text);
    let is_logged = scatter.input == SIDE_NAMES[LOGGED];
    let own_name = |name: &String| if is_logged { name.clone() } else { options.partner_of(name) };
    let (columns, time): (Vec<_>, _) =
        (options.keys.iter().map(own_name).collect(), options.measure.time.as_ref().map(own_name));
    let tables = open_side(inputs, &columns, time.iter().cloned().collect(), options, host.monitor())?;
    time.iter().filter(|_| is_logged).try_for_each(|time| require_column(&tables, &[time], ""))?;
    let keys =
        options.keys.iter().zip(&columns).map(|(key, column)| scatter.key(key, column, types_of(&tables, column)));
    let (keys, is_text) = (keys.collect::<Result<Keys>>()?, tables.iter().any(TableFile::is_text));
    scatter.forward(&tables, |batch, faults| {
        let encoded = keys.encode(batch, text, faults)?;
        if let Some(name) = &time {
            let unit = unit_of(batch.column_by_name(name), &keyed::read_times(batch, name, text, faults)?, is_text)?;
            let mut notes = scatter.notes();
            let known = &mut notes.input(scatter.input).time_unit;
            *known = Some(known.map_or(unit, |known| known.min(unit)));
        }
        Ok(Routes::of_keys(&encoded, |row| faults.is_good()[row]))
    })?;
    scatter.finish()
}

pub fn gather(inputs: &[Input], options: &CompareOptions, host: &dyn Host) -> Result<()> {
    let (run, mut parcels) = (Run::open(inputs, options, host)?, Parcels::open(&options.measure.job, host)?);
    let (_, Counted { rows, first_keys, .. }) = run.measure(Outlet::Shard(&mut parcels))?;
    Partial { rows, first_keys, ..Partial::default() }.send(&mut parcels)?;
    parcels.commit().map(drop)
}

/// The two sides are stubs.
pub fn finish(inputs: &[Input], options: &CompareOptions, host: &dyn Host) -> Result<Measured> {
    let (run, job) = (Run::open(inputs, options, host)?, &options.measure.job);
    let (mut folder, notes) = (run.create_folder()?, job.notes());
    folder.iter_mut().try_for_each(|folder| adopt_quarantines(folder, notes, |side| side))?;
    let mut days = Days::new(&run.measurer, folder.as_mut().map_or(Outlet::Nowhere, Outlet::Folder));
    let mut counted = Counted { quarantined: notes.quarantined(), ..Counted::default() };
    Partial::read_days(inputs, job, |Partial { day, results, rows, first_keys, .. }| {
        if day.is_none() {
            (counted.rows, counted.first_keys) = (rows, first_keys);
        }
        results.map_or(Ok(()), |results| days.add(results))
    })?;
    let totals = days.finish()?;
    run.conclude(totals, counted, folder)
}
