//! One type for the customer ids of all inputs.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch, UInt64Array};
use arrow_schema::DataType;
use featureloop_common::words::quoted;
use featureloop_common::{Error, Monitor, Result};
use featureloop_tables::cells::{self, cast};
use featureloop_tables::read::TableFile;

use super::sources::{Role, Source};
use crate::JobOptions;
use crate::intake::Faults;

const WHAT: &str = "customer";

/// Ids are text if any input has text. But a blank or a quoted number makes a JSON column text too, so where other inputs
/// have numbers, it takes an id that is none. Gives a warning in that case.
pub(super) fn choose_type(
    sources: &[Source],
    job: &JobOptions,
    monitor: &Monitor,
) -> Result<(DataType, Option<String>)> {
    let has = |is_meant: fn(&DataType) -> bool| columns(sources).any(|(.., data_type)| is_meant(data_type));
    if has(|data_type| *data_type == DataType::Utf8) && !has(DataType::is_numeric) {
        return Ok((DataType::Utf8, None));
    }
    let warning =
        if job.cluster.is_some() { job.notes().text_id_warning.clone() } else { find_text_id(sources, monitor)? };
    let number = if has(|data_type| *data_type == DataType::UInt64) { DataType::UInt64 } else { DataType::Int64 };
    Ok((if warning.is_some() { DataType::Utf8 } else { number }, warning))
}

fn columns(sources: &[Source]) -> impl Iterator<Item = (&TableFile, &String, &DataType)> {
    sources.iter().flat_map(|source| {
        let name = &source.names(Role::Customer)[0];
        source
            .tables
            .iter()
            .filter_map(move |table| Some((table, name, table.schema.column_with_name(name)?.1.data_type())))
    })
}

/// The warning about the first id that is no number.
pub(super) fn find_text_id(sources: &[Source], monitor: &Monitor) -> Result<Option<String>> {
    let is_text = |id: &&str| !id.trim().is_empty() && !id.parse::<i64>().is_ok_and(|number| number.to_string() == *id);
    for (table, name, _) in columns(sources).filter(|(.., data_type)| **data_type == DataType::Utf8) {
        for rows in table.read() {
            monitor.check()?;
            if let Some(id) = rows?.batch[name.as_str()].as_string::<i32>().iter().flatten().find(is_text) {
                return Ok(Some(format!(
                    "Customer ids are text in the output, since {} has the id {}.",
                    table.file.name,
                    quoted(id)
                )));
            }
        }
    }
    Ok(None)
}

pub(super) fn read(
    batch: &RecordBatch,
    source: &Source,
    data_type: &DataType,
    faults: &mut Faults,
) -> Result<ArrayRef> {
    let names = source.names(Role::Customer);
    let column = batch.column_by_name(&names[0]).ok_or_else(|| Error::internal("the customers are missing"))?;
    Ok(match (data_type, column.data_type()) {
        (DataType::Utf8, DataType::Utf8) => {
            let ids = column.as_string::<i32>();
            let blank = (0..ids.len()).filter(|&row| ids.is_null(row) || ids.value(row).trim().is_empty());
            blank.for_each(|row| faults.add_missing(row, &names[0], WHAT));
            column.clone()
        }
        (DataType::UInt64, _) | (DataType::Utf8, DataType::UInt64) => {
            cast(&UInt64Array::from(faults.require(batch, names, WHAT, |ids| cells::integers::<u64>(ids))?), data_type)?
        }
        _ => {
            cast(&Int64Array::from(faults.require(batch, names, WHAT, |ids| cells::integers::<i64>(ids))?), data_type)?
        }
    })
}
