//! A batch of actions.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type, UInt16Type};
use arrow_array::{ArrayRef, Int32Array, Int64Array, RecordBatch, UInt16Array};
use featureloop_common::time::Instant;
use featureloop_common::{Error, Result};

const MICROS: usize = 1;
const NANOS: usize = 2;
const ITEM: usize = 3;
const KIND: usize = 4;
const ARRIVED: usize = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Action {
    pub micros: i64,
    pub nanos: u16,
    pub item: i64,
    pub kind: i32,
    /// The microsecond at which it was written down; [`Action::ALWAYS_KNOWN`] if the input does not say.
    pub arrived: i64,
}

impl Action {
    pub const ALWAYS_KNOWN: i64 = i64::MIN;

    pub fn time(&self) -> Instant {
        Instant { micros: self.micros, nanos: self.nanos }
    }
}

pub fn to_batch(customers: ArrayRef, actions: &[Action], has_arrivals: bool) -> Result<RecordBatch> {
    let longs = |of: fn(&Action) -> i64| Arc::new(Int64Array::from_iter_values(actions.iter().map(of))) as ArrayRef;
    let columns: [(&str, ArrayRef); 5] = [
        ("customer", customers),
        ("micros", longs(|action| action.micros)),
        ("nanos", Arc::new(UInt16Array::from_iter_values(actions.iter().map(|action| action.nanos)))),
        ("item", longs(|action| action.item)),
        ("kind", Arc::new(Int32Array::from_iter_values(actions.iter().map(|action| action.kind)))),
    ];
    let arrivals = has_arrivals.then(|| ("arrived", longs(|action| action.arrived)));
    RecordBatch::try_from_iter(columns.into_iter().chain(arrivals)).map_err(Error::internal)
}

pub fn of_batch(batch: &RecordBatch) -> impl Iterator<Item = Action> {
    let longs = |column: usize| batch.column(column).as_primitive::<Int64Type>().values();
    let (micros, items, arrivals) =
        (longs(MICROS), longs(ITEM), (batch.num_columns() > ARRIVED).then(|| longs(ARRIVED)));
    let nanos = batch.column(NANOS).as_primitive::<UInt16Type>().values();
    let kinds = batch.column(KIND).as_primitive::<Int32Type>().values();
    (0..batch.num_rows()).map(move |row| Action {
        micros: micros[row],
        nanos: nanos[row],
        item: items[row],
        kind: kinds[row],
        arrived: arrivals.map_or(Action::ALWAYS_KNOWN, |arrivals| arrivals[row]),
    })
}

/// Keys that put the latest action first.
pub fn latest_first(batch: &RecordBatch) -> Vec<u64> {
    of_batch(batch).map(|action| i64::MAX.abs_diff(action.micros)).collect()
}
