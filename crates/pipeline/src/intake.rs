//! Reads tables into a job's own layout, and sets aside the rows that do not fit it.

use arrow_array::{ArrayRef, BooleanArray, RecordBatch};
use arrow_schema::DataType;
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Locate, Monitor, Place, Result};
use featureloop_tables::cells::Cells;
use featureloop_tables::input::{self, Input, InputFile};
use featureloop_tables::read::{self, BadRecord, Rows, TableFile, TableFormat, Wanted, WholeRecords};
use featureloop_tables::text::TextOptions;
use serde::Serialize;

use crate::ordered::{Emit, run_ordered};

/// `format_of` is given the format that a file shows, if it shows one.
pub(crate) fn open_tables(
    files: Vec<InputFile>,
    wanted: &Wanted,
    options: &TextOptions,
    monitor: &Monitor,
    format_of: impl Fn(Option<TableFormat>) -> Result<TableFormat>,
) -> Result<Vec<TableFile>> {
    let with_format = |file: InputFile| {
        let format = file.open().and_then(|content| format_of(TableFormat::detect(&content.head, options)));
        format.in_file(&file.name).map(|format| (file, format))
    };
    read::open(files.into_iter().map(with_format).collect::<Result<_>>()?, wanted, options, monitor)
}

pub(crate) fn require_table(format: Option<TableFormat>) -> Result<TableFormat> {
    format.ok_or_else(|| Error::new(Code::InvalidInput, "this is not Parquet, Arrow, CSV or JSON"))
}

/// Fails for a table that has columns, and none of these names.
pub(crate) fn require_column(tables: &[TableFile], names: &[impl AsRef<str>], advice: &str) -> Result<()> {
    let has_one = |table: &TableFile| names.iter().any(|name| table.schema.column_with_name(name.as_ref()).is_some());
    let Some(table) = tables.iter().find(|table| table.has_columns() && !has_one(table)) else { return Ok(()) };
    let listed: Vec<String> = names.iter().map(|name| quoted(name.as_ref())).collect();
    let hint = format!("{} {advice}", suggest(names[0].as_ref(), table.names.iter().map(String::as_str)));
    let reason = format!("the table has no column {}", listed.join(" or "));
    Err(Error::new(Code::InvalidInput, reason).hint(hint.trim_end()).in_file(&table.file.name))
}

/// Finds and opens tables of any format.
pub(crate) fn find_tables(
    inputs: &[Input],
    wanted: &Wanted,
    options: &TextOptions,
    monitor: &Monitor,
) -> Result<Vec<TableFile>> {
    open_tables(input::find(inputs, &|_| true)?, wanted, options, monitor, require_table)
}

/// The types that the tables give a column.
pub(crate) fn types_of<'a>(tables: &'a [TableFile], name: &'a str) -> impl Iterator<Item = &'a DataType> {
    tables.iter().filter_map(move |table| Some(table.schema.column_with_name(name)?.1.data_type()))
}

/// The bad rows of a batch, each with its first fault.
pub(crate) struct Faults {
    is_good: Vec<bool>,
    found: Vec<(usize, Error)>,
}

impl Faults {
    pub fn new(rows: usize) -> Self {
        Self { is_good: vec![true; rows], found: Vec::new() }
    }

    /// The values of a column's cells, whose faults become those of their rows.
    pub fn adopt<T>(&mut self, column: &str, cells: Result<Cells<T>>) -> Result<Vec<Option<T>>> {
        let Cells { values, faults } = cells.at(|place| place.column = Some(column.to_owned()))?;
        faults.into_iter().for_each(|(row, error)| self.add(row, column, error));
        Ok(values)
    }

    /// For rows that can no longer be set aside.
    pub fn into_first(self) -> Result<()> {
        self.found.into_iter().next().map_or(Ok(()), |(_, error)| Err(error))
    }

    pub fn add(&mut self, row: usize, column: &str, error: Error) {
        if std::mem::replace(&mut self.is_good[row], false) {
            self.found.push((row, error.at(|place| place.column = Some(column.to_owned()))));
        }
    }

    pub fn add_missing(&mut self, row: usize, column: &str, what: &str) {
        if self.is_good[row] {
            self.add(row, column, Error::new(Code::InvalidInput, format!("the record has no {what}")));
        }
    }

    /// Reads the column of the first of `names` that has a value in each row. A row with none has no `what`.
    pub fn require<T: Copy + Default>(
        &mut self,
        batch: &RecordBatch,
        names: &[String],
        what: &str,
        read: impl Fn(&ArrayRef) -> Result<Cells<T>>,
    ) -> Result<Vec<T>> {
        let mut found: Option<(&String, Vec<Option<T>>)> = None;
        for (name, column) in names.iter().filter_map(|name| Some((name, batch.column_by_name(name)?))) {
            let Cells { values, faults } = read(column).at(|place| place.column = Some(name.clone()))?;
            let is_needed = |row: usize| found.as_ref().is_none_or(|(_, earlier)| earlier[row].is_none());
            faults.into_iter().filter(|(row, _)| is_needed(*row)).for_each(|(row, error)| self.add(row, name, error));
            match &mut found {
                Some((_, earlier)) => {
                    earlier.iter_mut().zip(values).for_each(|(value, other)| *value = value.or(other))
                }
                None => found = Some((name, values)),
            }
        }
        let (name, values) = found.unwrap_or_else(|| (&names[0], vec![None; batch.num_rows()]));
        let value_of = |(row, value): (usize, Option<T>)| {
            value.unwrap_or_else(|| {
                self.add_missing(row, name, what);
                T::default()
            })
        };
        Ok(values.into_iter().enumerate().map(value_of).collect())
    }

    pub fn is_good(&self) -> &[bool] {
        &self.is_good
    }
}

/// The rows for which `is_kept` holds.
pub(crate) fn keep_rows(batch: RecordBatch, is_kept: impl Fn(usize) -> bool) -> Result<RecordBatch> {
    let mask = BooleanArray::from(arrow_buffer::BooleanBuffer::collect_bool(batch.num_rows(), is_kept));
    if mask.true_count() == batch.num_rows() {
        return Ok(batch);
    }
    arrow_select::filter::filter_record_batch(&batch, &mask).map_err(Error::internal)
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RowCounts {
    pub rows_in: u64,
    pub quarantined: u64,
}

pub(crate) struct Intake<'a> {
    pub threads: usize,
    pub monitor: &'a Monitor,
    /// The rows are a few of a stream, so it says nothing about the input if none is good.
    pub is_stream: bool,
}

impl<'a> Intake<'a> {
    pub fn new(threads: usize, monitor: &'a Monitor) -> Self {
        Self { threads, monitor, is_stream: false }
    }

    /// `convert` runs on any thread, and leaves out the rows in which it finds faults. `take` and `reject` hear of rows in
    /// the order of the input. It is an error if there are rows and none is good.
    pub fn read<'t, T>(
        &self,
        tables: &'t [TableFile],
        convert: impl Fn(&RecordBatch, &mut Faults) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<()> + Send,
        mut reject: impl FnMut(BadRecord) -> Result<()> + Send,
    ) -> Result<RowCounts> {
        let source = tables.iter().flat_map(|table| table.read_on(self.threads).map(move |rows| Ok((table, rows?))));
        let work = |(table, rows): (&'t TableFile, Rows), emit: Emit<(&'t TableFile, Rows, Faults, Option<T>)>| {
            self.monitor.add_bytes(rows.bytes_read);
            let mut faults = Faults::new(rows.batch.num_rows());
            let converted = (rows.batch.num_rows() > 0).then(|| convert(&rows.batch, &mut faults)).transpose();
            emit((table, rows, faults, converted.in_file(&table.file.name)?))
        };
        let (mut counts, mut whole_records, mut first_error) = (RowCounts::default(), WholeRecords::default(), None);
        let sink = |(table, mut rows, mut faults, converted): (&TableFile, Rows, Faults, Option<T>)| {
            let mut bad_records = std::mem::take(&mut rows.rejected);
            counts.rows_in += (rows.batch.num_rows() + bad_records.len()) as u64;
            faults.found.sort_by_key(|(row, _)| *row);
            for (row, error) in faults.found {
                let error = error.at(|place| rows.locate(row, place)).in_file(&table.file.name);
                if error.code() == Code::AmbiguousInput {
                    return Err(error);
                }
                bad_records.push(BadRecord { error, content: whole_records.get(table, &rows, row)? });
            }
            bad_records.sort_by_key(|record| record.error.place().line);
            counts.quarantined += bad_records.len() as u64;
            first_error = first_error.take().or_else(|| bad_records.first().map(|record| record.error.clone()));
            bad_records.into_iter().try_for_each(&mut reject)?;
            converted.map_or(Ok(()), &mut take)
        };
        run_ordered(self.threads, self.monitor, source, || work, sink)?;
        match first_error {
            Some(first) if counts.quarantined == counts.rows_in && !self.is_stream => {
                Err(nothing_usable(first.reason(), first.place()))
            }
            _ => Ok(counts),
        }
    }
}

/// Takes the reason and the place of an input's first fault.
pub(crate) fn nothing_usable(reason: &str, first: &Place) -> Error {
    let reason = format!("no record of this input is usable; in the first, {reason}");
    Error::new(Code::InvalidInput, reason).at(|place| place.clone_from(first))
}
