//! Units of work, and the logs in them, each with the site where it was found.

use arrow_array::downcast_temporal_array;
use featureloop_common::TextEncoding;
use featureloop_common::{Code, Error, Place, Result};
use featureloop_mplog::{CREATED_AT, Frame, Log, LogColumns, LogReader, Record};
use featureloop_tables::input::InputFile;
use featureloop_tables::read::{BadRecord, RecordContent, Rows, TableFile};

use super::DecodeJobOptions;
use super::options::PARENT_ENTITY;

pub(super) enum Piece<'a> {
    Log(&'a InputFile, Vec<u8>),
    /// A log as hex or base64.
    Text(&'a InputFile, Vec<u8>),
    Frame(&'a InputFile, Frame),
    Rows(&'a TableFile, Rows),
}

impl Piece<'_> {
    /// The memory that it takes, if it can share a chunk with others.
    pub fn loose_size(&self) -> Option<usize> {
        let bytes = match self {
            Self::Log(_, bytes) | Self::Text(_, bytes) => bytes.len(),
            Self::Frame(_, frame) => frame.valid_len() + frame.damage.as_ref().map_or(0, |damage| damage.bytes.len()),
            Self::Rows(..) => return None,
        };
        Some(size_of::<Self>() + bytes)
    }
}

/// What one thread takes at a time.
#[derive(Default)]
pub(super) struct Chunk<'a>(pub Vec<Piece<'a>>);

/// Where a log, or something that should have been one, was found.
#[derive(Clone, Copy)]
pub(super) enum Site<'a> {
    File(&'a InputFile, &'a [u8]),
    Record { file: &'a InputFile, frame: &'a Frame, record: &'a Record, time: Option<i64> },
    Row(&'a TableFile, &'a Rows, usize),
    Unreadable(&'a BadRecord),
}

impl Site<'_> {
    pub fn describe(self, place: &mut Place) {
        let file = match self {
            Self::File(file, _) => file,
            Self::Record { file, frame, record, .. } => {
                (place.frame, place.log) = (Some(frame.number), Some(record.number));
                file
            }
            Self::Row(table, rows, index) => {
                rows.locate(index, place);
                &table.file
            }
            Self::Unreadable(_) => return,
        };
        place.file = Some(file.name.clone());
    }

    pub fn content(self) -> RecordContent {
        match self {
            Self::File(_, bytes) => RecordContent::Bytes(bytes.to_vec()),
            Self::Record { frame, record, .. } => RecordContent::Bytes(frame.bytes(record).to_vec()),
            Self::Row(_, rows, index) => RecordContent::Row(rows.batch.slice(index, 1)),
            Self::Unreadable(record) => record.content.clone(),
        }
    }

    /// In nanoseconds, for a record that has one.
    pub fn time(self) -> Option<i64> {
        if let Self::Record { time, .. } = self { time } else { None }
    }

    /// In nanoseconds, for a row that has a `created_at`.
    pub fn row_time(self) -> Option<i128> {
        let Self::Row(_, rows, index) = self else { return None };
        let times = rows.batch.column_by_name(CREATED_AT).filter(|times| times.is_valid(index))?.as_ref();
        let time = downcast_temporal_array!(times => times.value_as_datetime(index)?.and_utc(), _ => return None);
        Some(i128::from(time.timestamp()) * 1_000_000_000 + i128::from(time.timestamp_subsec_nanos()))
    }
}

impl<'a> Chunk<'a> {
    pub fn table_rows(&self) -> Option<(&'a TableFile, &Rows)> {
        if let [Piece::Rows(table, rows)] = &self.0[..] { Some((table, rows)) } else { None }
    }

    /// Opens each log in order. An error that `visit` is given does not have its site's place yet.
    pub fn for_each_log(
        &self,
        options: &DecodeJobOptions,
        reader: &mut LogReader,
        mut visit: impl FnMut(Site, Result<Log>) -> Result<()>,
    ) -> Result<()> {
        for piece in &self.0 {
            match piece {
                Piece::Log(file, bytes) => visit(Site::File(file, bytes), reader.read(bytes))?,
                Piece::Text(file, text) => {
                    let encoding = options.text_encoding.or(TextEncoding::detect(text)).unwrap_or(TextEncoding::Base64);
                    let mut bytes = Vec::new();
                    visit(
                        Site::File(file, text),
                        encoding.append(text, &mut bytes).and_then(|()| reader.read(&bytes)),
                    )?;
                }
                Piece::Frame(file, frame) => {
                    for record in &frame.records {
                        let (time, log) = frame.split(record);
                        visit(Site::Record { file, frame, record, time }, reader.read(log))?;
                    }
                    if let Some(damage) = &frame.damage {
                        let record = BadRecord {
                            error: damage.error.clone().in_file(&file.name),
                            content: RecordContent::Bytes(damage.bytes.clone()),
                        };
                        visit(Site::Unreadable(&record), Err(record.error.clone()))?;
                    }
                }
                Piece::Rows(table, rows) => {
                    let mut rejected = rows.rejected.iter().peekable();
                    let columns = log_columns(rows, options);
                    for index in 0..rows.batch.num_rows() {
                        while let Some(record) = rejected.next_if(|record| rows.is_before(record, index)) {
                            visit(Site::Unreadable(record), Err(record.error.clone()))?;
                        }
                        let log =
                            columns.as_ref().map_err(Error::clone).and_then(|columns| reader.read_row(columns, index));
                        visit(Site::Row(table, rows, index), log)?;
                    }
                    rejected.try_for_each(|record| visit(Site::Unreadable(record), Err(record.error.clone())))?;
                }
            }
        }
        Ok(())
    }
}

fn log_columns<'a>(rows: &'a Rows, options: &'a DecodeJobOptions) -> Result<LogColumns<'a>> {
    let names = &options.columns;
    let column = |name: &'a str| Some((name, rows.batch.column_by_name(name)?));
    Ok(LogColumns {
        features: column(names.features())
            .ok_or_else(|| Error::new(Code::InvalidInput, "the record has no columns"))?,
        metadata: column(names.metadata()),
        model: column(names.model()),
        entities: column(names.entities()),
        parents: column(PARENT_ENTITY),
    })
}
