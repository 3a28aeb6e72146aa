//! Reads both sides into one shuffle, in which partners have the same route.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::DataType;
use featureloop_common::Result;
use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::time::{Calendar, DAY_NANOS, Instant, SECOND_MICROS, nanos_per_count};
use featureloop_consistency::measure::{BACKFILLED, LOGGED};
use featureloop_tables::cells::cast;
use featureloop_tables::read::{BadRecord, Hint, TableFile, Wanted};

use super::sides::{Side, Sides};
use crate::consistency::columns::read_column;
use crate::consistency::keyed::{self, Times};
use crate::consistency::results::RowTotals;
use crate::intake::{Faults, Intake, keep_rows, open_tables, require_table, types_of};
use crate::spill::{Partitions, Shuffle, Store, bytes_of};

const SECOND: i64 = 1000 * SECOND_MICROS;
const UNITS: [i64; 4] = [SECOND, 1_000_000, 1000, 1];

pub(super) struct Routed<'a> {
    pub partitions: Partitions<'a, 2>,
    /// The coarser side's, in nanoseconds.
    pub time_unit: i64,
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
    let mut shuffle = Shuffle::sized(store, &keyed::routes, expected_bytes(sides), router.sample(intake)?);
    let (mut units, mut first_keys, mut quarantined) = ([router.unit; 2], [None, None], 0);
    let (mut kept, mut null_keys) = ([0; 2], [0; 2]);
    for (index, side) in sides.sides.iter().enumerate() {
        let take = |Converted { batch, unit, null_keys: nulls }| {
            units[index] = units[index].min(unit);
            null_keys[index] += nulls;
            if first_keys[index].is_none() {
                let mut rows = keyed::keys(&batch).iter().zip(keyed::times(&batch));
                first_keys[index] = rows.find_map(|(key, time)| Some(describe(sides, index, key?, time)));
            }
            shuffle.add(index, batch)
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
    let time_unit = if router.unit == DAY_NANOS { DAY_NANOS } else { units[LOGGED].max(units[BACKFILLED]) };
    Ok(Routed { partitions: shuffle.finish()?, time_unit, rows, quarantined, first_keys })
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

    /// Routes from all over the log, if its times can be read alone. With none, the shuffle divides its rows twice.
    fn sample(&self, intake: &Intake) -> Result<Vec<u64>> {
        const SAMPLED: u64 = 64 << 10;
        let Side { tables, time, .. } = &self.sides.sides[LOGGED];
        let rows = tables.iter().map(TableFile::stated_rows).sum::<Option<u64>>();
        let (Some(time), Some(rows), true) = (time, rows, self.sides.pair_on_time()) else { return Ok(Vec::new()) };
        let wanted = Wanted { columns: vec![(time.clone(), Hint::Auto)], rest: None, ..Wanted::default() };
        let files = tables.iter().map(|table| table.file.clone()).collect();
        let (mut sample, step) = (Vec::new(), rows.div_ceil(SAMPLED).max(1) as usize);
        for table in open_tables(files, &wanted, self.sides.text, intake.monitor, require_table)? {
            for batch in table.read().map_while(Result::ok).map(|rows| rows.batch) {
                intake.monitor.check()?;
                let batch = keep_rows(batch, |row| row % step == 0)?;
                let times = keyed::read_times(&batch, time, self.sides.text, &mut Faults::new(batch.num_rows()));
                for time in times.unwrap_or_default() {
                    sample.push(self.route(time, mix(sample.len() as u64)));
                }
            }
        }
        Ok(sample)
    }

    fn convert(&self, index: usize, batch: &RecordBatch, faults: &mut Faults) -> Result<Converted> {
        let (side, text, rows) = (&self.sides.sides[index], self.sides.text, batch.num_rows());
        let keys = side.keys.encode(batch, text, faults)?;
        let (times, unit) = match &side.time {
            Some(name) => {
                let times = keyed::read_times(batch, name, text, faults)?;
                let is_text = side.tables.iter().any(TableFile::is_text);
                let unit = batch.column_by_name(name).map_or(Ok(SECOND), |column| unit_of(column, &times, is_text))?;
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
            unit,
            null_keys,
        })
    }
}

/// The unit that a column's type states, or that its integers count; else the coarsest that holds its times.
fn unit_of(column: &ArrayRef, times: &Times, is_text: bool) -> Result<i64> {
    let mut stated = nanos_per_count(column.data_type()).filter(|_| !is_text);
    if column.data_type().is_signed_integer() {
        let counts = cast(column, &DataType::Int64)?;
        let first = counts
            .as_primitive::<Int64Type>()
            .iter()
            .zip(times)
            .find_map(|(count, time)| count.filter(|&count| count != 0).zip(*time));
        stated = first.and_then(|(count, time)| {
            UNITS.into_iter().find(|&unit| i128::from(unit) * i128::from(count) == time.as_nanos())
        });
    }
    let holds_all = |&unit: &i64| {
        times
            .iter()
            .flatten()
            .all(|time| (time.micros.rem_euclid(SECOND_MICROS) * 1000 + i64::from(time.nanos)) % unit == 0)
    };
    Ok(stated.or_else(|| UNITS.into_iter().find(holds_all)).unwrap_or(1))
}
