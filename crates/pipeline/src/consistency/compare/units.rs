//! The units of times, in nanoseconds.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::DataType;
use featureloop_common::Result;
use featureloop_common::time::{SECOND_MICROS, nanos_per_count};
use featureloop_tables::cells::cast;

use crate::consistency::keyed::Times;

pub(super) const SECOND: i64 = 1000 * SECOND_MICROS;
const UNITS: [i64; 4] = [SECOND, 1_000_000, 1000, 1];

/// The unit that a column's type states, or that its integers count; else the coarsest that holds its times.
pub(super) fn unit_of(column: Option<&ArrayRef>, times: &Times, is_text: bool) -> Result<i64> {
    let Some(column) = column else { return Ok(SECOND) };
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
    if let Some(unit) = stated {
        return Ok(unit);
    }
    let holds_all = |&unit: &i64| {
        times
            .iter()
            .flatten()
            .all(|time| (time.micros.rem_euclid(SECOND_MICROS) * 1000 + i64::from(time.nanos)) % unit == 0)
    };
    Ok(UNITS.into_iter().find(holds_all).unwrap_or(1))
}
