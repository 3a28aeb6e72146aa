//! Batches to bytes, and bytes to files that appear whole or not at all.
//!
//! Writing has two steps. An [`Encoder`] does what needs no order, on any thread; a [`TableWriter`] does the rest.

mod csv;
mod folder;
mod json;
mod parquet;
mod staged;
mod text;
mod value;

use std::io::{self, Write};
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{ArrowError, SchemaRef};
use featureloop_common::{Code, Error, Result};
use serde::{Deserialize, Serialize};

pub(crate) use self::folder::REPLACING;
pub use self::folder::{StagedFolder, files_of, safe_file_name};
pub use self::json::{json_values, write_json_lines};
pub use self::parquet::{ParquetFile, ParquetWriter, RowGroup, RowGroupEncoder};
pub use self::staged::{StagedFile, refuse_inputs, remove_abandoned, remove_staging, staging_in};
use self::text::TextWriter;
pub use self::text::Viewport;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum OutputFormat {
    Parquet,
    Arrow,
    /// Flushed after the schema and after each batch, so that each flush is one message.
    ArrowStream,
    Csv,
    Tsv,
    Jsonl,
    /// Aligned columns, for people.
    Text,
    /// The cells of one binary column, end to end.
    Bytes,
}

impl OutputFormat {
    pub fn of_path(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "parquet" => Self::Parquet,
            "arrow" | "feather" => Self::Arrow,
            "csv" => Self::Csv,
            "tsv" => Self::Tsv,
            "jsonl" | "ndjson" | "json" => Self::Jsonl,
            "txt" => Self::Text,
            _ => return None,
        })
    }

    pub fn extension(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Arrow => "arrow",
            Self::ArrowStream => "arrows",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Jsonl => "jsonl",
            Self::Text => "txt",
            Self::Bytes => "bin",
        }
    }

    fn delimiter(self) -> Option<u8> {
        match self {
            Self::Csv => Some(b','),
            Self::Tsv => Some(b'\t'),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Encoder {
    pub format: OutputFormat,
    /// Leaves text that a spreadsheet would run as a formula unchanged.
    pub csv_raw: bool,
    pub viewport: Viewport,
    pub threads: usize,
}

pub enum Encoded {
    Batch(RecordBatch),
    Text { bytes: Vec<u8>, defused_cells: u64 },
}

impl Encoder {
    pub fn encode(&self, batch: RecordBatch) -> Result<Encoded> {
        let mut bytes = Vec::new();
        let defused_cells = match self.format.delimiter() {
            Some(delimiter) => csv::write_rows(&batch, delimiter, self.csv_raw, &mut bytes)?,
            None if self.format == OutputFormat::Jsonl => write_json_lines(&batch, &mut bytes).map(|()| 0)?,
            None if self.format == OutputFormat::Bytes => {
                let cells =
                    batch.column(0).as_binary_opt::<i32>().ok_or_else(|| unwritable("the column is not binary"))?;
                cells.iter().flatten().for_each(|cell| bytes.extend_from_slice(cell));
                0
            }
            None => return Ok(Encoded::Batch(batch)),
        };
        Ok(Encoded::Text { bytes, defused_cells })
    }
}

pub struct TableWriter<W: Write + Send> {
    inner: Inner<W>,
    defused_cells: u64,
}

enum Inner<W: Write + Send> {
    Parquet(Box<ParquetWriter<W>>),
    Arrow(FileWriter<W>),
    ArrowStream(StreamWriter<W>),
    Text(TextWriter<W>),
    Lines(W),
}

/// What a finished writer gives back.
pub struct Written<W> {
    pub output: W,
    /// The CSV cells that got a leading apostrophe.
    pub defused_cells: u64,
}

impl<W: Write + Send> TableWriter<W> {
    pub fn new(mut output: W, schema: &SchemaRef, encoder: &Encoder) -> Result<Self> {
        let mut defused_cells = 0;
        let inner = match encoder.format {
            OutputFormat::Parquet => Inner::Parquet(Box::new(ParquetWriter::new(output, schema, encoder.threads)?)),
            OutputFormat::Arrow => Inner::Arrow(FileWriter::try_new(output, schema).map_err(arrow_failure)?),
            OutputFormat::ArrowStream => {
                let mut writer = StreamWriter::try_new(output, schema).map_err(arrow_failure)?;
                writer.flush().map_err(arrow_failure)?;
                Inner::ArrowStream(writer)
            }
            OutputFormat::Text => Inner::Text(TextWriter::new(output, schema, encoder.viewport)),
            OutputFormat::Csv | OutputFormat::Tsv | OutputFormat::Jsonl | OutputFormat::Bytes => {
                if let Some(delimiter) = encoder.format.delimiter() {
                    let mut header = Vec::new();
                    defused_cells = csv::write_header(schema, delimiter, encoder.csv_raw, &mut header);
                    output.write_all(&header).map_err(cannot_write)?;
                }
                Inner::Lines(output)
            }
        };
        Ok(Self { inner, defused_cells })
    }

    /// Takes what the same [`Encoder`] made.
    pub fn write(&mut self, encoded: Encoded) -> Result<()> {
        match (&mut self.inner, encoded) {
            (Inner::Parquet(writer), Encoded::Batch(batch)) => writer.write(&batch),
            (Inner::Arrow(writer), Encoded::Batch(batch)) => writer.write(&batch).map_err(arrow_failure),
            (Inner::ArrowStream(writer), Encoded::Batch(batch)) => {
                writer.write(&batch).and_then(|()| writer.flush()).map_err(arrow_failure)
            }
            (Inner::Text(writer), Encoded::Batch(batch)) => writer.write(&batch),
            (Inner::Lines(output), Encoded::Text { bytes, defused_cells }) => {
                self.defused_cells += defused_cells;
                output.write_all(&bytes).and_then(|()| output.flush()).map_err(cannot_write)
            }
            _ => Err(Error::internal("a batch was encoded for another format")),
        }
    }

    pub fn finish(self) -> Result<Written<W>> {
        let mut output = match self.inner {
            Inner::Parquet(writer) => writer.finish()?,
            Inner::Arrow(writer) => writer.into_inner().map_err(arrow_failure)?,
            Inner::ArrowStream(writer) => writer.into_inner().map_err(arrow_failure)?,
            Inner::Text(writer) => writer.finish()?,
            Inner::Lines(output) => output,
        };
        output.flush().map_err(cannot_write)?;
        Ok(Written { output, defused_cells: self.defused_cells })
    }
}

pub fn cannot_write(cause: io::Error) -> Error {
    Error::io("cannot write the output", cause)
}

fn arrow_failure(cause: ArrowError) -> Error {
    match cause {
        ArrowError::IoError(_, cause) => cannot_write(cause),
        other => unwritable(other),
    }
}

fn unwritable(cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::TypeConflict, "the output's format cannot hold the data", cause)
}
