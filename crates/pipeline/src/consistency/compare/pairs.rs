//! Finds each logged row's partner within a partition.

use arrow_array::{ArrayRef, RecordBatch, UInt32Array, new_empty_array};
use arrow_schema::Fields;
use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::time::{Calendar, Instant};
use featureloop_common::words::{quoted, shortened};
use featureloop_common::{Code, Error, Result};
use featureloop_consistency::measure::{BACKFILLED, Comparison, LOGGED, Pair, Plan, Rules};

use super::index::{Identities, Index};
use super::routing::{describe, route_by_time};
use super::sides::Sides;
use crate::consistency::keyed;
use crate::consistency::results::{DayResults, Measurer, Paired, RowTotals};
use crate::intake::keep_rows;
use crate::ordered::Emit;
use crate::spill::{self, Partition, concat};

pub(super) enum Product {
    Day(DayResults),
    /// Logged rows with their partners' columns after their own, routed by time.
    InLine(RecordBatch),
    Rows(RowTotals),
}

pub(super) struct Pairing<'a> {
    sides: &'a Sides<'a>,
    measurer: &'a Measurer,
    /// Compares the backfill with itself.
    repeats_plan: Plan,
    calendar: Calendar,
    time_unit: i64,
}

impl<'a> Pairing<'a> {
    pub fn new(sides: &'a Sides<'a>, measurer: &'a Measurer, time_unit: i64) -> Result<Self> {
        let fields = Fields::from(sides.sides[BACKFILLED].columns.clone());
        let repeats_plan = Plan::new(&fields, &fields, &Rules::default())?;
        Ok(Self { sides, measurer, repeats_plan, calendar: sides.text.calendar()?, time_unit })
    }

    pub fn pair(&self, partition: &Partition, emit: Emit<Product>) -> Result<()> {
        // A partition is over its limit only if a key is repeated very often, so repeats are dropped between loads.
        let mut backfilled = None;
        for load in partition.loads(BACKFILLED) {
            let earlier = backfilled.map(|batch| self.without_repeats(batch)).transpose()?;
            backfilled = concat(earlier.into_iter().chain([load?]).collect())?;
        }
        let index = backfilled.as_ref().map(|batch| self.index(batch)).transpose()?;
        let distinct = index.as_ref().map_or(0, |index| index.firsts().len());
        let columns = match &backfilled {
            Some(batch) => keyed::columns(batch).to_vec(),
            None => {
                self.sides.sides[BACKFILLED].columns.iter().map(|field| new_empty_array(field.data_type())).collect()
            }
        };

        let mut is_used = vec![false; backfilled.as_ref().map_or(0, RecordBatch::num_rows)];
        let mut rows =
            RowTotals { backfilled_repeats: (partition.rows(BACKFILLED) - distinct) as u64, ..RowTotals::default() };
        for logged in partition.loads(LOGGED) {
            let logged = logged?;
            let identities = self.identities(&logged);
            let partner = |row| index.as_ref().and_then(|index| index.find(&identities, row)).unwrap_or(Pair::ABSENT);
            let partners: Vec<u32> = (0..logged.num_rows()).map(partner).collect();
            for &partner in &partners {
                match is_used.get_mut(partner as usize) {
                    Some(is_used) => *is_used = true,
                    None => rows.logged_without_partner += 1,
                }
            }
            if self.sides.need_second_shuffle() {
                emit(Product::InLine(in_line(&logged, &columns, &partners)?))?;
            } else {
                self.measure(&logged, &columns, &partners, &mut |results| emit(Product::Day(results)))?;
            }
        }
        rows.backfilled_without_partner = (distinct - is_used.iter().filter(|is_used| **is_used).count()) as u64;
        emit(Product::Rows(rows))
    }

    pub fn measure_in_line(&self, batch: &RecordBatch, emit: Emit<DayResults>) -> Result<()> {
        let backfilled = &keyed::columns(batch)[self.sides.sides[LOGGED].columns.len()..];
        self.measure(batch, backfilled, &(0..batch.num_rows() as u32).collect::<Vec<_>>(), emit)
    }

    fn measure(
        &self,
        batch: &RecordBatch,
        backfilled: &[ArrayRef],
        partners: &[u32],
        emit: Emit<DayResults>,
    ) -> Result<()> {
        let (key_columns, logged) = keyed::columns(batch).split_at(self.sides.key_fields.len());
        let (times, encoded): (Vec<_>, _) = (keyed::times(batch).collect(), keyed::keys(batch));
        let lot_of = |row: usize| mix(hash_bytes(encoded.value(row)) ^ times[row].map_or(0, |time| time.micros as u64));
        let keys = Paired::keys_of(&self.sides.key_fields, key_columns);
        self.measurer.measure(&Paired { keys, times: &times, lot_of: &lot_of, logged, backfilled, partners }, emit)
    }

    fn identities(&self, batch: &RecordBatch) -> Identities {
        // Constant divisors are several times faster.
        match self.time_unit {
            _ if !self.sides.pair_on_time() => Identities::new(batch, |_| Some(Instant::default())),
            1000 => Identities::new(batch, |time| Some(self.calendar.floor(time?, 1000))),
            1_000_000 => Identities::new(batch, |time| Some(self.calendar.floor(time?, 1_000_000))),
            unit => Identities::new(batch, |time| Some(self.calendar.floor(time?, unit))),
        }
    }

    /// Of backfilled rows. It is an error if two of one identity differ.
    fn index(&self, batch: &RecordBatch) -> Result<Index> {
        let index = Index::new(self.identities(batch));
        if index.repeats.is_empty() {
            return Ok(index);
        }
        let columns = keyed::columns(batch);
        let comparison = Comparison::new(&self.repeats_plan, columns, columns)?;
        for &[first, row] in &index.repeats {
            let Some(column) = comparison.first_difference(first, row) else { continue };
            let values = featureloop_tables::write::json_values(&columns[column], [first, row].into_iter())?;
            let (key, time) = index.identities.of(row);
            let reason = format!(
                "the backfilled table has two rows for {}, and {} is {} in one and {} in the other",
                describe(self.sides, BACKFILLED, key, time),
                quoted(self.sides.sides[BACKFILLED].columns[column].name()),
                shortened(&values[0]),
                shortened(&values[1]),
            );
            return Err(Error::new(Code::InvalidInput, reason)
                .hint("Add the column that tells them apart to --keys, or pass --time."));
        }
        Ok(index)
    }

    fn without_repeats(&self, batch: RecordBatch) -> Result<RecordBatch> {
        let mut is_first = vec![false; batch.num_rows()];
        self.index(&batch)?.firsts().for_each(|row| is_first[row as usize] = true);
        keep_rows(batch, |row| is_first[row])
    }
}

fn in_line(logged: &RecordBatch, backfilled: &[ArrayRef], partners: &[u32]) -> Result<RecordBatch> {
    let partners: UInt32Array = partners.iter().map(|&row| (row != Pair::ABSENT).then_some(row)).collect();
    let partner_column = |column: &ArrayRef| match column.is_empty() {
        true => Ok(arrow_array::new_null_array(column.data_type(), partners.len())),
        false => arrow_select::take::take(column, &partners, None).map_err(Error::internal),
    };
    let columns = keyed::columns(logged)
        .iter()
        .cloned()
        .map(Ok)
        .chain(backfilled.iter().map(partner_column))
        .collect::<Result<_>>()?;
    let times: Vec<_> = keyed::times(logged).collect();
    let routes = times.iter().zip(spill::routes(logged)).map(|(time, hash)| route_by_time(*time, hash)).collect();
    keyed::keyed(routes, keyed::keys(logged).clone(), &times, columns)
}
