//! Rows on their way through a shuffle: a route, a key and a time, and then any columns.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, UInt16Type};
use arrow_array::{ArrayRef, BinaryArray, Int64Array, RecordBatch, UInt16Array, UInt64Array};
use arrow_schema::{DataType, TimeUnit};
use featureloop_common::Result;
use featureloop_common::time::Instant;
use featureloop_tables::cells;
use featureloop_tables::text::TextOptions;

use crate::intake::Faults;
use crate::spill::unnamed;

pub(super) type Times = Vec<Option<Instant>>;

/// The columns before the job's own.
const HEAD: usize = 4;

pub(super) fn keyed(
    routes: Vec<u64>,
    keys: BinaryArray,
    times: &[Option<Instant>],
    columns: Vec<ArrayRef>,
) -> Result<RecordBatch> {
    let micros: Int64Array = times.iter().map(|time| time.map(|time| time.micros)).collect();
    let nanos = UInt16Array::from_iter_values(times.iter().map(|time| time.map_or(0, |time| time.nanos)));
    let head: [ArrayRef; HEAD] =
        [Arc::new(UInt64Array::from(routes)), Arc::new(keys), Arc::new(micros), Arc::new(nanos)];
    unnamed(head.into_iter().chain(columns).collect())
}

pub(super) fn keys(batch: &RecordBatch) -> &BinaryArray {
    batch.column(1).as_binary()
}

pub(super) fn times(batch: &RecordBatch) -> impl Iterator<Item = Option<Instant>> {
    let (micros, nanos) = (batch.column(2).as_primitive::<Int64Type>(), batch.column(3).as_primitive::<UInt16Type>());
    micros.iter().zip(nanos.values()).map(|(micros, &nanos)| Some(Instant { micros: micros?, nanos }))
}

pub(super) fn columns(batch: &RecordBatch) -> &[ArrayRef] {
    &batch.columns()[HEAD..]
}

/// All are null if the column is absent. A name such as `ts_millis` gives integers their unit.
pub(super) fn read_times(batch: &RecordBatch, name: &str, options: &TextOptions, faults: &mut Faults) -> Result<Times> {
    let Some(column) = batch.column_by_name(name) else { return Ok(vec![None; batch.num_rows()]) };
    let unit = match name
        .rsplit_once('_')
        .filter(|_| *column.data_type() == DataType::Int64 || *column.data_type() == DataType::Int32)
    {
        Some((_, "millis" | "ms")) => TimeUnit::Millisecond,
        Some((_, "micros" | "us")) => TimeUnit::Microsecond,
        Some((_, "nanos" | "ns")) => TimeUnit::Nanosecond,
        _ => return faults.adopt(name, cells::times(column, options)),
    };
    let column = cells::cast(column, &DataType::Timestamp(unit, Some("UTC".into())))?;
    faults.adopt(name, cells::times(&column, options))
}

/// [`read_times`], where a row with none is bad.
pub(super) fn require_times(
    batch: &RecordBatch,
    name: &str,
    options: &TextOptions,
    faults: &mut Faults,
) -> Result<Times> {
    let times = read_times(batch, name, options, faults)?;
    (0..times.len()).filter(|&row| times[row].is_none()).for_each(|row| faults.add_missing(row, name, "time"));
    Ok(times)
}
