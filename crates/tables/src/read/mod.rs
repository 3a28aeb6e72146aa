//! Files to Arrow batches.
//!
//! [`open`] works out each file's columns and their types, and [`TableFile::read`] then streams its rows. Parquet and
//! Arrow files state their types. For CSV and JSON, `open` reads every row of every file first, so that no type is
//! fixed before a value that would not fit it.

mod arrow;
mod binary;
mod catalog;
mod csv;
mod delta;
mod json;
mod parquet;
mod text_batch;
mod whole_records;

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{Field, Schema, SchemaRef};
use featureloop_common::{Error, Locate, Monitor, Place, Result};

use self::catalog::Catalog;
pub use self::catalog::{Hint, Wanted};
use self::text_batch::TextRecords;
pub use self::whole_records::WholeRecords;
use crate::input::InputFile;
use crate::text::{TextColumn, TextOptions, decode_text};
use crate::types::{SchemaUnion, batch_of, conform_column, plain};

const BATCH_ROWS: usize = 16_384;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableFormat {
    Parquet,
    ArrowFile,
    ArrowStream,
    Csv,
    Json,
    /// Records, each after a varint of its length. This and the next are never detected.
    Delimited,
    /// The file is one record.
    Single,
}

impl TableFormat {
    /// The format that a file's first bytes show, if it is a table.
    pub fn detect(head: &[u8], options: &TextOptions) -> Option<Self> {
        match head {
            [b'P', b'A', b'R', b'1', ..] => Some(Self::Parquet),
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => Some(Self::ArrowFile),
            [0xFF, 0xFF, 0xFF, 0xFF, ..] => Some(Self::ArrowStream),
            _ => {
                let text = decode_text(head, options)?;
                let start: Vec<char> = text.chars().filter(|character| !character.is_whitespace()).take(2).collect();
                Some(if matches!(start[..], ['{', ..] | ['[', '{' | ']']) { Self::Json } else { Self::Csv })
            }
        }
    }
}

/// A record that could not be read, whole, and why.
#[derive(Debug)]
pub struct BadRecord {
    pub error: Error,
    pub content: RecordContent,
}

#[derive(Clone, Debug)]
pub enum RecordContent {
    Bytes(Vec<u8>),
    Text(String),
    /// One row.
    Row(RecordBatch),
}

/// Some rows of a file, and the bad records among them.
pub struct Rows {
    pub batch: RecordBatch,
    pub rejected: Vec<BadRecord>,
    /// The share of the stored file that these rows stand for.
    pub bytes_read: u64,
    origin: Origin,
}

enum Origin {
    /// The count of rows before the batch.
    After(u64),
    Text(TextRecords),
}

impl Rows {
    /// Whether one of the rejected records comes before the batch's row `index` in the file.
    pub fn is_before(&self, record: &BadRecord, index: usize) -> bool {
        matches!(&self.origin, Origin::Text(records) if record.error.place().line < Some(records.lines[index]))
    }

    /// Notes where in the file the batch's row `index` is.
    pub fn locate(&self, index: usize, place: &mut Place) {
        match &self.origin {
            Origin::After(rows) => place.row = Some(rows + index as u64 + 1),
            Origin::Text(records) => place.line = Some(records.lines[index]),
        }
    }
}

type RowsIterator = Box<dyn Iterator<Item = Result<Rows>> + Send>;

enum Layout {
    Parquet(Box<parquet::Layout>),
    Arrow(arrow::Layout),
    Csv(csv::Layout),
    Json(json::Layout),
    Binary { is_delimited: bool },
}

pub struct TableFile {
    pub file: InputFile,
    /// The wanted columns that the file has, under their wanted names, and then those of its folders.
    pub schema: SchemaRef,
    /// All of its columns, as it spells them.
    pub names: Vec<String>,
    has_columns: bool,
    format: TableFormat,
    layout: Layout,
    /// One value each.
    partitions: Vec<ArrayRef>,
    catalog: Arc<Catalog>,
}

/// Works out the columns of `files`, whose text columns get their types together.
pub fn open(
    files: Vec<(InputFile, TableFormat)>,
    wanted: &Wanted,
    options: &TextOptions,
    monitor: &Monitor,
) -> Result<Vec<TableFile>> {
    let mut catalog = Catalog::new(wanted, options)?;
    let mut surveyed = Vec::new();
    for (file, format) in files {
        monitor.check()?;
        let (layout, names) = match format {
            TableFormat::Parquet => {
                parquet::survey(&file, &mut catalog).map(|(layout, names)| (Layout::Parquet(Box::new(layout)), names))
            }
            TableFormat::Csv => {
                csv::survey(&file, &mut catalog, monitor).map(|(layout, names)| (Layout::Csv(layout), names))
            }
            TableFormat::Json => {
                json::survey(&file, &mut catalog, monitor).map(|(layout, names)| (Layout::Json(layout), names))
            }
            TableFormat::Delimited | TableFormat::Single => Ok((
                Layout::Binary { is_delimited: format == TableFormat::Delimited },
                vec![catalog.name(0).to_owned()],
            )),
            _ => arrow::survey(&file, format, &mut catalog).map(|(layout, names)| (Layout::Arrow(layout), names)),
        }
        .in_file(&file.name)?;
        let partitions = catalog.observe_partitions(&file, &names);
        surveyed.push((file, format, layout, names, partitions));
    }
    let catalog = Arc::new(catalog);
    surveyed
        .into_iter()
        .map(|(file, format, layout, names, partitions)| {
            TableFile::new(file, format, layout, names, &partitions, &catalog)
        })
        .collect()
}

/// The columns of all `tables` that `is_kept` keeps, united by name.
pub fn united_columns(tables: &[TableFile], is_kept: impl Fn(&str) -> bool) -> Result<Vec<Field>> {
    let mut union = SchemaUnion::default();
    for table in tables {
        for field in table.schema.fields().iter().filter(|field| is_kept(field.name())) {
            union.add(field, &table.file.name)?;
        }
    }
    Ok(union.finish())
}

impl TableFile {
    fn new(
        file: InputFile,
        format: TableFormat,
        layout: Layout,
        mut names: Vec<String>,
        partitions: &[(usize, Option<String>)],
        catalog: &Arc<Catalog>,
    ) -> Result<Self> {
        let mut fields = match &layout {
            Layout::Parquet(layout) => layout.columns.fields.clone(),
            Layout::Arrow(layout) => layout.columns.fields.clone(),
            Layout::Csv(layout) => layout.fields(catalog)?,
            Layout::Json(layout) => layout.fields(catalog)?,
            Layout::Binary { .. } => vec![binary::field(catalog)],
        };
        let mut values = Vec::new();
        for (id, value) in partitions {
            let (name, mut column) =
                (catalog.name(*id), TextColumn::new(catalog.profile(*id).reading()?, catalog.zone));
            column.push(value.as_deref()).in_file(&file.name).at(|place| place.column = Some(name.to_owned()))?;
            let value = column.finish()?;
            fields.push(Field::new(name, value.data_type().clone(), true));
            values.push(value);
        }
        let has_columns = !names.is_empty();
        names.extend(
            file.partitions.iter().map(|(key, _)| key.clone()).filter(|key| !names.contains(key)).collect::<Vec<_>>(),
        );
        Ok(Self {
            file,
            schema: Arc::new(Schema::new(fields)),
            names,
            has_columns,
            format,
            layout,
            partitions: values,
            catalog: catalog.clone(),
        })
    }

    /// A file with none has no good records, and its bad ones say more than a missing column would.
    pub fn has_columns(&self) -> bool {
        self.has_columns
    }

    /// Whether its types were worked out from its values, and not stated.
    pub fn is_text(&self) -> bool {
        matches!(self.format, TableFormat::Csv | TableFormat::Json)
    }

    /// The count of rows, if the file states it.
    pub fn stated_rows(&self) -> Option<u64> {
        if let Layout::Parquet(layout) = &self.layout { Some(layout.rows) } else { None }
    }

    /// Streams the rows, in batches with [`TableFile::schema`].
    pub fn read(&self) -> impl Iterator<Item = Result<Rows>> + Send + '_ {
        self.read_on(1)
    }

    /// [`TableFile::read`], where up to `threads` share the columns of a Parquet file.
    pub fn read_on(&self, threads: usize) -> impl Iterator<Item = Result<Rows>> + Send + '_ {
        self.read_stored(threads).map(|rows| rows.and_then(|rows| self.complete(rows)).in_file(&self.file.name))
    }

    fn read_stored(&self, threads: usize) -> RowsIterator {
        let rows = match &self.layout {
            Layout::Parquet(layout) => parquet::read(&self.file, layout, self.catalog.batch_bytes, threads),
            Layout::Arrow(layout) => arrow::read(&self.file, layout, self.catalog.batch_bytes),
            Layout::Csv(layout) => csv::read(&self.file, layout, &self.catalog),
            Layout::Binary { is_delimited } => binary::read(&self.file, *is_delimited, &self.catalog),
            Layout::Json(layout) => json::read(&self.file, layout, &self.catalog),
        };
        rows.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
    }

    /// Gives a batch its plain types, its wanted names and its folders' columns.
    fn complete(&self, mut rows: Rows) -> Result<Rows> {
        let count = rows.batch.num_rows();
        let own = rows
            .batch
            .columns()
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| conform_column(Some(column), field, count));
        let repeated = self.partitions.iter().map(|value| {
            arrow_select::take::take(value, &UInt32Array::from_value(0, count), None).map_err(Error::internal)
        });
        rows.batch = batch_of(&self.schema, own.chain(repeated).collect::<Result<_>>()?, count)?;
        rows.rejected.iter_mut().for_each(|record| record.error = record.error.clone().in_file(&self.file.name));
        Ok(rows)
    }
}

/// The wanted columns of a file that states its types.
struct TypedColumns {
    positions: Vec<usize>,
    fields: Vec<Field>,
}

impl TypedColumns {
    fn new(schema: &Schema, ids: &[Option<usize>], catalog: &Catalog) -> Self {
        let wanted = schema.fields().iter().zip(ids).enumerate().filter_map(|(position, (field, id))| {
            let (id, stored) = ((*id)?, field.data_type());
            let keeps_view = catalog.hint(id) == Hint::Opaque
                && matches!(stored, arrow_schema::DataType::Utf8View | arrow_schema::DataType::BinaryView);
            let data_type = if keeps_view { stored.clone() } else { plain(stored) };
            Some((position, Field::new(catalog.name(id), data_type, true).with_metadata(field.metadata().clone())))
        });
        let (positions, fields) = wanted.unzip();
        Self { positions, fields }
    }
}

fn column_names(schema: &Schema) -> Vec<String> {
    schema.fields().iter().map(|field| field.name().clone()).collect()
}
