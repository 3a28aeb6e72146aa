//! What the log's times, read alone, tell before its rows come.
//!
//! A log is mostly in time order. Knowing that no later row is below some route, the job can measure the routes below it
//! and forget them, and never holds much of the log.

use featureloop_common::Result;
use featureloop_common::hash::mix;
use featureloop_common::time::{Instant, SECOND_MICROS};
use featureloop_consistency::measure::LOGGED;
use featureloop_tables::read::{Hint, TableFile, Wanted};

use super::sides::{Side, Sides};
use super::units::{SECOND, unit_of};
use crate::consistency::keyed;
use crate::intake::{Faults, Intake, open_tables, require_table};

const SAMPLED: u64 = 64 << 10;

pub(super) struct Preview {
    /// Of routes from all over the log.
    pub sample: Vec<u64>,
    /// Of its times, in nanoseconds.
    pub unit: i64,
    /// For stretches of rows: where each ends, and the least route from its start to the end of the log.
    floors: Vec<(u64, u64)>,
}

impl Preview {
    /// `None` unless rows pair on their times, and those can be read alone. A fault is found again, in its turn.
    pub fn new(sides: &Sides, intake: &Intake, route: impl Fn(Option<Instant>, u64) -> u64) -> Result<Option<Self>> {
        let Side { tables, time, .. } = &sides.sides[LOGGED];
        let rows = tables.iter().map(TableFile::stated_rows).sum::<Option<u64>>();
        let (Some(name), Some(rows), true) = (time, rows, sides.pair_on_time()) else { return Ok(None) };
        let wanted = Wanted { columns: vec![(name.clone(), Hint::Auto)], rest: None, ..Wanted::default() };
        let files = tables.iter().map(|table| table.file.clone()).collect();
        let tables = open_tables(files, &wanted, sides.text, intake.monitor, require_table)?;

        let mut preview = Self { sample: Vec::new(), unit: SECOND, floors: Vec::new() };
        let (step, mut end, mut last_second) = (rows.div_ceil(SAMPLED).max(1) as usize, 0, None);
        for rows in tables.iter().flat_map(TableFile::read) {
            intake.monitor.check()?;
            let Ok(batch) = rows.map(|rows| rows.batch) else { return Ok(None) };
            let Ok(times) = keyed::read_times(&batch, name, sides.text, &mut Faults::new(batch.num_rows())) else {
                return Ok(None);
            };
            for &time in times.iter().step_by(step) {
                // Bounds between seconds leave a log that is in time order in the order of its ranges.
                let second = time.map(|time| time.micros / SECOND_MICROS);
                let is_crowded = std::mem::replace(&mut last_second, second) == second;
                preview.sample.push(route(time, if is_crowded { mix(preview.sample.len() as u64) } else { 0 }));
            }
            preview.unit = preview.unit.min(unit_of(batch.column_by_name(name), &times, false)?);
            end += times.len() as u64;
            preview.floors.extend(times.iter().min().map(|&earliest| (end, route(earliest, 0))));
        }
        preview.floors.iter_mut().rfold(u64::MAX, |later, (_, floor)| {
            *floor = later.min(*floor);
            *floor
        });
        Ok(Some(preview))
    }

    /// No row after the first `rows` has a lesser route.
    pub fn floor_after(&self, rows: u64) -> u64 {
        self.floors.get(self.floors.partition_point(|&(end, _)| end <= rows)).map_or(0, |&(_, floor)| floor)
    }
}
