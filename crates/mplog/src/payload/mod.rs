//! The three payload formats, each read into a decoder's columns.

mod arrow;
mod cells;
mod parquet;
mod rows;

use featureloop_common::{Code, Error, Limits, Result, contain_panic};

pub(crate) use self::arrow::ArrowSchemaCache;
use self::cells::CellWriter;
pub(crate) use self::rows::RowLayout;
use crate::columns::Columns;
use crate::{Format, Log, Plan};

/// Writes the features of the log's payloads after the columns' finished rows, and gives the count of rows.
pub(crate) fn decode(log: &Log, plan: &Plan, columns: &mut Columns, schemas: &mut ArrowSchemaCache) -> Result<usize> {
    if log.format == Format::Proto {
        return rows::decode(&log.payloads, plan, columns);
    }
    let mut writer = CellWriter::new(plan, columns);
    for payload in &log.payloads {
        guarded(log.format, || match log.format {
            Format::Arrow => arrow::decode(payload, schemas, &mut writer),
            _ => parquet::decode(payload, &mut writer),
        })?;
    }
    Ok(writer.rows())
}

/// Counts the rows of the log's payloads, which needs no schema.
pub(crate) fn count_rows(log: &Log, limits: &Limits) -> Result<usize> {
    let count = |payload: &&[u8]| match log.format {
        Format::Proto => Ok(1),
        Format::Arrow => guarded(log.format, || arrow::count_rows(payload, limits)),
        Format::Parquet => guarded(log.format, || parquet::count_rows(payload, limits)),
    };
    log.payloads.iter().try_fold(0usize, |total, payload| Ok(total.saturating_add(count(payload)?)))
}

fn guarded<T>(format: Format, read: impl FnOnce() -> Result<T>) -> Result<T> {
    contain_panic(read, |panic| damaged(format, panic))
}

fn damaged(format: Format, cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::InvalidFormat, &format!("the {format} payload is damaged"), cause)
}

/// An error for bytes that do not fit the schema, at the entity with index `row`.
fn misfit(reason: impl Into<String>, row: usize, feature: Option<&str>, byte: usize) -> Error {
    Error::new(Code::DecodeFailed, reason)
        .hint("The likely cause is the wrong schema version: check --version and --schema.")
        .at(|place| {
            (place.entity, place.byte) = (Some(row as u64 + 1), Some(byte as u64));
            place.feature = feature.map(str::to_owned);
        })
}
