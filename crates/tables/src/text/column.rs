//! Builds an Arrow array from cells of text.

use std::sync::Arc;

use arrow_array::builder::{BooleanBuilder, Date32Builder, Float64Builder, Int64Builder, StringBuilder, UInt64Builder};
use arrow_array::{ArrayRef, NullArray};
use chrono::DateTime;
use chrono_tz::Tz;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};

use super::profile::is_null_word;
use super::{DateOrder, DecimalMark, Reading, number, time};

pub(crate) struct TextColumn {
    reading: Reading,
    builder: Builder,
}

enum Builder {
    Null(usize),
    Boolean(BooleanBuilder),
    Integer(Int64Builder),
    Unsigned(UInt64Builder),
    Float(Float64Builder, DecimalMark),
    Date(Date32Builder, DateOrder),
    Time { counts: Int64Builder, order: DateOrder, has_nanoseconds: bool, zone: Tz },
    Text(StringBuilder),
}

impl TextColumn {
    pub fn new(reading: Reading, zone: Tz) -> Self {
        let builder = match reading {
            Reading::Null => Builder::Null(0),
            Reading::Boolean => Builder::Boolean(BooleanBuilder::new()),
            Reading::Integer => Builder::Integer(Int64Builder::new()),
            Reading::Unsigned => Builder::Unsigned(UInt64Builder::new()),
            Reading::Float(mark) => Builder::Float(Float64Builder::new(), mark),
            Reading::Date(order) => Builder::Date(Date32Builder::new(), order),
            Reading::Time { order, has_nanoseconds } => {
                Builder::Time { counts: Int64Builder::new(), order, has_nanoseconds, zone }
            }
            Reading::Text => Builder::Text(StringBuilder::new()),
        };
        Self { reading, builder }
    }

    /// Always adds a row: after an error it is null, and the caller drops the record.
    pub fn push(&mut self, cell: Option<&str>) -> Result<()> {
        let is_text = self.reading == Reading::Text;
        let cell = cell
            .map(|cell| if is_text { cell } else { cell.trim_ascii() })
            .filter(|cell| is_text || !is_null_word(cell));
        let mut problem = None;
        // The profile has seen every cell, so only a time can be unreadable, unless the file has changed since.
        let mut note = |why: &'static str| problem = Some(why);
        const CHANGED: &str = "does not fit the column's type; the file may have changed while it was read";
        match &mut self.builder {
            Builder::Text(texts) => texts.append_option(cell),
            Builder::Null(rows) => {
                *rows += 1;
                read(cell, |_| Err::<(), _>(CHANGED), &mut note);
            }
            Builder::Boolean(values) => {
                values.append_option(read(cell, |cell| number::boolean(cell).ok_or(CHANGED), &mut note))
            }
            Builder::Integer(values) => {
                values.append_option(read(cell, |cell| number::padded_integer(cell).ok_or(CHANGED), &mut note))
            }
            Builder::Unsigned(values) => {
                values.append_option(read(cell, |cell| number::padded_integer(cell).ok_or(CHANGED), &mut note))
            }
            Builder::Float(values, mark) => {
                let parse = |cell: &str| {
                    number::float(cell, *mark).or_else(|| Some(number::padded_integer::<i128>(cell)? as f64))
                };
                values.append_option(read(cell, |cell| parse(cell).ok_or(CHANGED), &mut note));
            }
            Builder::Date(days, order) => {
                let since_epoch =
                    |written: time::Written| (written.date - DateTime::UNIX_EPOCH.date_naive()).num_days() as i32;
                days.append_option(read(
                    cell,
                    |cell| time::parse(cell, *order, false).map(since_epoch).ok_or(CHANGED),
                    &mut note,
                ));
            }
            Builder::Time { counts, order, has_nanoseconds, zone } => {
                let count = |cell: &str| {
                    let instant = time::parse(cell, *order, true).ok_or(time::UNREADABLE)?.instant(*zone)?;
                    let count =
                        if *has_nanoseconds { instant.timestamp_nanos_opt() } else { Some(instant.timestamp_micros()) };
                    count.ok_or("is outside the years 1678 to 2261, which a column with nanoseconds holds")
                };
                counts.append_option(read(cell, count, &mut note));
            }
        }
        match (cell, problem) {
            (Some(cell), Some(why)) => Err(Error::new(Code::InvalidInput, format!("{} {why}", quoted(cell)))),
            _ => Ok(()),
        }
    }

    /// Takes the rows out.
    pub fn finish(&mut self) -> Result<ArrayRef> {
        Ok(match &mut self.builder {
            Builder::Null(rows) => Arc::new(NullArray::new(std::mem::take(rows))),
            Builder::Boolean(values) => Arc::new(values.finish()),
            Builder::Integer(values) => Arc::new(values.finish()),
            Builder::Unsigned(values) => Arc::new(values.finish()),
            Builder::Float(values, _) => Arc::new(values.finish()),
            Builder::Date(days, _) => Arc::new(days.finish()),
            Builder::Time { counts, .. } => {
                arrow_cast::cast(&counts.finish(), &self.reading.data_type()).map_err(Error::internal)?
            }
            Builder::Text(texts) => Arc::new(texts.finish()),
        })
    }
}

fn read<T>(
    cell: Option<&str>,
    parse: impl FnOnce(&str) -> Result<T, &'static str>,
    note: impl FnOnce(&'static str),
) -> Option<T> {
    parse(cell?).map_err(note).ok()
}
