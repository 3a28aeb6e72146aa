//! Reads both sides into one shuffle, in which partners have the same route.

use arrow_array::{Array, RecordBatch};
use arrow_schema::DataType;
use featureloop_common::Result;
use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::time::{Calendar, DAY_NANOS, Instant, SECOND_MICROS};
use featureloop_consistency::measure::{BACKFILLED, LOGGED};
use featureloop_tables::read::{BadRecord, TableFile};

use super::preview::Preview;
use super::sides::{Side, Sides};
use super::units::{SECOND, unit_of};
use crate::consistency::columns::read_column;
use crate::consistency::keyed;
use crate::consistency::results::RowTotals;
use crate::intake::{Faults, Intake, keep_rows, types_of};
use crate::spill::{self, Partitions, Shuffle, Store, bytes_of};

/// Partitions that have all their rows.
pub(super) struct Ready<'a> {
    pub partitions: Partitions<'a>,
    /// The coarser side's, in nanoseconds.
    pub time_unit: i64,
}

pub(super) struct Routed<'a> {
    /// What was not handed on early.
    pub rest: Ready<'a>,
    pub rows: RowTotals,
    pub quarantined: u64,
    /// In words.
    pub first_keys: [Option<String>; 2],
}

/// The second, and then some bits of the key's hash. No time comes before any.
pub(super) fn route_by_time(time: Option<Instant>, hash: u64) -> u64 {
    const HASH_BITS: u32 = 25;
    // Puts the years 1 to 9999 within the other 39 bits.
    const OFFSET: i64 = 1 << 37;
    let second = time.map_or(0, |time| time.micros.div_euclid(SECOND_MICROS) + OFFSET);
    (second as u64) << HASH_BITS | hash >> (u64::BITS - HASH_BITS)
}

pub(super) fn shuffle<'a>(
    sides: &Sides,
    store: &'a Store<'a>,
    intake: &Intake,
    mut reject: impl FnMut(&'static str, BadRecord) -> Result<()> + Send,
    mut hand_on: impl FnMut(Ready<'a>) -> Result<()> + Send,
) -> Result<Routed<'a>> {
    let has_dates = |side: &Side| {
        side.time
            .iter()
            .flat_map(|name| types_of(&side.tables, name))
            .any(|own| matches!(own, DataType::Date32 | DataType::Date64))
    };
    let router = Router {
        sides,
        calendar: sides.text.calendar()?,
        unit: if sides.sides.iter().any(has_dates) { DAY_NANOS } else { SECOND },
    };
    let preview = Preview::new(sides, intake, |time, hash| router.route(time, hash))?;
    let sample = preview.as_ref().map(|preview| preview.sample.clone()).unwrap_or_default();
    let mut shuffle = Shuffle::sized(store, &spill::routes, expected_bytes(sides), sample);
    let time_unit = |units: [i64; 2]| match router.unit {
        DAY_NANOS => DAY_NANOS,
        _ => preview.as_ref().map_or(units[LOGGED], |preview| preview.unit).max(units[BACKFILLED]),
    };
    let (mut units, mut first_keys, mut quarantined) = ([router.unit; 2], [None, None], 0);
    let (mut kept, mut null_keys) = ([0; 2], [0; 2]);
    for index in [BACKFILLED, LOGGED] {
        let (side, mut rows_read) = (&sides.sides[index], 0);
        let take = |Converted { batch, rows_in, unit, null_keys: nulls }| {
            rows_read += rows_in;
            units[index] = units[index].min(unit);
            null_keys[index] += nulls;
            if first_keys[index].is_none() {
                let mut rows = keyed::keys(&batch).iter().zip(keyed::times(&batch));
                first_keys[index] = rows.find_map(|(key, time)| Some(describe(sides, index, key?, time)));
            }
            shuffle.add(index, batch)?;
            let floor =
                preview.as_ref().filter(|_| index == LOGGED).map_or(0, |preview| preview.floor_after(rows_read));
            shuffle
                .take_below(floor)?
                .map_or(Ok(()), |partitions| hand_on(Ready { partitions, time_unit: time_unit(units) }))
        };
        let counts = intake.read(
            &side.tables,
            |batch, faults| router.convert(index, batch, faults),
            take,
            |record| reject(side.name, record),
        )?;
        kept[index] = counts.rows_in - counts.quarantined;
        quarantined += counts.quarantined;
    }
    let rows = RowTotals {
        logged: kept[LOGGED],
        backfilled: kept[BACKFILLED],
        logged_null_keys: null_keys[LOGGED],
        backfilled_null_keys: null_keys[BACKFILLED],
        backfilled_without_partner: null_keys[BACKFILLED],
        ..RowTotals::default()
    };
    let rest = Ready { partitions: shuffle.finish()?, time_unit: time_unit(units) };
    Ok(Routed { rest, rows, quarantined, first_keys })
}

pub(super) fn describe(sides: &Sides, side: usize, key: &[u8], time: Option<Instant>) -> String {
    let key = sides.sides[side].keys.describe(key);
    time.filter(|_| sides.pair_on_time()).map_or_else(|| key.clone(), |time| format!("{key} at {time}"))
}

/// From the first batch of each side, where its files state their rows.
fn expected_bytes(sides: &Sides) -> usize {
    const ADDED_PER_ROW: usize = 32;
    let of_side = |side: &Side| {
        let Some(rows) = side.tables.iter().map(TableFile::stated_rows).sum::<Option<u64>>() else {
            return side.tables.iter().map(|table| table.file.size as usize).sum();
        };
        // A fault in it is found again, in its turn.
        let first = side.tables.iter().find_map(|table| table.read().next()?.ok());
        first.map_or(0, |first| {
            (ADDED_PER_ROW + bytes_of(&first.batch) / first.batch.num_rows().max(1)).saturating_mul(rows as usize)
        })
    };
    sides.sides.iter().map(of_side).fold(0, usize::saturating_add)
}

struct Router<'a> {
    sides: &'a Sides<'a>,
    calendar: Calendar,
    /// Of routes: no finer than that at which rows will pair, which is known only once all are read.
    unit: i64,
}

struct Converted {
    batch: RecordBatch,
    rows_in: u64,
    unit: i64,
    null_keys: u64,
}

impl Router<'_> {
    fn route(&self, time: Option<Instant>, hash: u64) -> u64 {
        match self.unit {
            _ if !self.sides.pair_on_time() => hash,
            DAY_NANOS => route_by_time(time.map(|time| self.calendar.floor(time, DAY_NANOS)), hash),
            _ => route_by_time(time, hash),
        }
    }

    fn convert(&self, index: usize, batch: &RecordBatch, faults: &mut Faults) -> Result<Converted> {
        let (side, text, rows) = (&self.sides.sides[index], self.sides.text, batch.num_rows());
        let keys = side.keys.encode(batch, text, faults)?;
        let (times, unit) = match &side.time {
            Some(name) => {
                let times = keyed::read_times(batch, name, text, faults)?;
                let is_text = side.tables.iter().any(TableFile::is_text);
                let unit = unit_of(batch.column_by_name(name), &times, is_text)?;
                (times, unit)
            }
            None => (vec![None; rows], SECOND),
        };
        let has_key = |row: usize| keys.is_valid(row) && (times[row].is_some() || !self.sides.pair_on_time());
        let route = |row: usize| {
            self.route(times[row], if keys.is_valid(row) { hash_bytes(keys.value(row)) } else { mix(row as u64) })
        };
        let columns =
            side.columns.iter().map(|field| read_column(batch, field.name(), field)).collect::<Result<_>>()?;
        let converted = keyed::keyed((0..rows).map(route).collect(), keys.clone(), &times, columns)?;

        let is_good = faults.is_good();
        let null_keys = (0..rows).filter(|&row| is_good[row] && !has_key(row)).count() as u64;
        Ok(Converted {
            batch: keep_rows(converted, |row| is_good[row] && (index == LOGGED || has_key(row)))?,
            rows_in: rows as u64,
            unit,
            null_keys,
        })
    }
}
