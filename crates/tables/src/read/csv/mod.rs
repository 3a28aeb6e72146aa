//! CSV and its relatives, as programs and spreadsheets save them.

mod dialect;
mod record;

use std::borrow::Cow;

use arrow_array::ArrayRef;
use arrow_schema::Field;
use featureloop_common::words::counted;
use featureloop_common::{Code, Error, Locate, Monitor, Result};

use self::dialect::Dialect;
use self::record::Cell;
use super::text_batch::{RecordReader, TextBatch, as_text, batches};
use super::{Catalog, RowsIterator};
use crate::input::InputFile;
use crate::text::{TextColumn, TextSource};

#[derive(Clone)]
pub(super) struct Layout {
    dialect: Dialect,
    /// Each wanted column's position in a record, and its id in the catalog.
    columns: Vec<(usize, usize)>,
}

impl Layout {
    pub fn fields(&self, catalog: &Catalog) -> Result<Vec<Field>> {
        self.columns
            .iter()
            .map(|&(_, id)| Ok(Field::new(catalog.name(id), catalog.profile(id).reading()?.data_type(), true)))
            .collect()
    }
}

pub(super) fn survey(file: &InputFile, catalog: &mut Catalog, monitor: &Monitor) -> Result<(Layout, Vec<String>)> {
    let mut source = TextSource::new(file.open()?.reader, &catalog.options)?;
    // A header may be longer than the first read.
    source.extend_until(|text, _| memchr::memchr2(b'\n', b'\r', text.trim_ascii_start()))?;
    let dialect = dialect::detect(&source, catalog)?;
    let ids = catalog.resolve(&dialect.names)?;
    let columns: Vec<_> = ids.into_iter().enumerate().filter_map(|(position, id)| Some((position, id?))).collect();

    let mut records = Records::new(source, dialect.clone())?;
    while columns.iter().any(|&(_, id)| catalog.profile(id).is_open())
        && let Some(record) = records.next()?
    {
        monitor.check()?;
        let Ok(cells) = record.cells else { continue };
        for &(position, id) in &columns {
            if catalog.profile(id).is_open()
                && let Some(cell) = cells.get(position)
            {
                let column = &dialect.names[position];
                let locate = |error: Error| {
                    error
                        .in_file(&file.name)
                        .at(|place| (place.line, place.column) = (Some(record.line), Some(column.clone())))
                };
                catalog.columns[id].profile.observe(&cell, dialect.delimiter != b',', &locate);
            }
        }
    }
    let names = dialect.names.clone();
    Ok((Layout { dialect, columns }, names))
}

pub(super) fn read(file: &InputFile, layout: &Layout, catalog: &Catalog) -> Result<RowsIterator> {
    let content = file.open()?;
    let records = Records::new(TextSource::new(content.reader, &catalog.options)?, layout.dialect.clone())?;
    let column = |&(position, id): &(usize, usize)| {
        Ok((position, TextColumn::new(catalog.profile(id).reading()?, catalog.zone)))
    };
    let columns = layout.columns.iter().map(column).collect::<Result<_>>()?;
    Ok(batches(Reader { records, columns }, layout.fields(catalog)?, content.meter, catalog.batch_bytes))
}

struct Reader {
    records: Records,
    columns: Vec<(usize, TextColumn)>,
}

impl RecordReader for Reader {
    fn read_record(&mut self, batch: &mut TextBatch) -> Result<bool> {
        let Some(Record { bytes, line, cells }) = self.records.next()? else { return Ok(false) };
        match cells {
            Err(error) => batch.reject(bytes, line, error),
            Ok(cells) => {
                let pushed = self.columns.iter_mut().map(|(position, column)| {
                    column
                        .push(cells.get(*position).as_deref())
                        .at(|place| place.column = Some(cells.dialect.names[*position].clone()))
                });
                batch.add_row(bytes, line, pushed.fold(Ok(()), Result::and));
            }
        }
        Ok(true)
    }

    fn finish_columns(&mut self) -> Result<Vec<ArrayRef>> {
        self.columns.iter_mut().map(|(_, column)| column.finish()).collect()
    }
}

/// The records after the header, without the empty ones.
struct Records {
    source: TextSource,
    dialect: Dialect,
    cells: Vec<Cell>,
}

struct Record<'a> {
    bytes: &'a [u8],
    line: u64,
    cells: Result<Cells<'a>>,
}

struct Cells<'a> {
    text: &'a str,
    cells: &'a [Cell],
    dialect: &'a Dialect,
}

impl<'a> Cells<'a> {
    fn get(&self, position: usize) -> Option<Cow<'a, str>> {
        self.cells[position].text(self.text, self.dialect.is_padded)
    }
}

impl Records {
    fn new(mut source: TextSource, dialect: Dialect) -> Result<Self> {
        source.extend_until(|text, _| (text.len() >= dialect.header_end).then_some(()))?;
        source.consume(dialect.header_end.min(source.window().len()));
        Ok(Self { source, dialect, cells: Vec::new() })
    }

    fn next(&mut self) -> Result<Option<Record<'_>>> {
        let Self { source, dialect, cells } = self;
        let (split, filled) = loop {
            let Some(split) =
                source.extend_until(|text, is_complete| record::split(text, dialect.delimiter, is_complete, cells))?
            else {
                return Ok(None);
            };
            let filled = cells.iter().rposition(|cell| !cell.is_blank(source.window())).map_or(0, |last| last + 1);
            // Spreadsheets end a sheet with rows of bare delimiters, and DOS programs with a Ctrl-Z.
            let is_empty_text = dialect.names.len() == 1 && source.window().starts_with(b"\"");
            if (filled > 0 || is_empty_text || split.flaw.is_some())
                && source.window()[..split.len].trim_ascii() != b"\x1A"
            {
                break (split, filled);
            }
            source.consume(split.len);
        };
        let (line, width) = (source.line(), dialect.names.len());
        let bytes = source.consume(split.len);
        let cells = match split.flaw {
            Some(flaw) => Err(Error::new(Code::InvalidInput, flaw)),
            None if filled > width || cells.len() < width => {
                let reason = format!("the row has {}, and the header has {width}", counted(cells.len(), "cell"));
                Err(Error::new(Code::InvalidInput, reason)
                    .hint("A delimiter inside a cell needs quotes, or the file is cut short."))
            }
            None => as_text(bytes).map(|text| Cells { text, cells, dialect }),
        };
        Ok(Some(Record { bytes, line, cells }))
    }
}
