//! Finds the input's files, tells what each holds, and reads them as chunks of work.

use std::io::Read;
use std::iter;

use featureloop_common::TextEncoding;
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Locate, Monitor, Result};
use featureloop_mplog::{FrameReader, starts_like_log, starts_with_frame};
use featureloop_tables::input::{self, Input, InputFile};
use featureloop_tables::read::{self, Hint, TableFile, TableFormat, Wanted};
use featureloop_tables::text::{decode_text, read_text};

use super::layout::TABLE_COLUMNS;
use super::period::Period;
use super::piece::{Chunk, Piece};
use super::{Census, DecodeJobOptions};
use crate::options::OnError;

/// Small frames and logs are gathered into chunks of at least this many bytes.
const CHUNK_BYTES: usize = 2 << 20;

pub(super) fn find(inputs: &[Input], options: &DecodeJobOptions) -> Result<Vec<InputFile>> {
    options.job.text.check()?;
    let Some(period) = Period::new(options.from.as_deref(), options.to.as_deref())? else {
        return input::find(inputs, &|_| true);
    };
    let mut files = Vec::new();
    for file in input::find(inputs, &|folder| period.may_hold(folder))? {
        let undated = || {
            Error::new(
                Code::InvalidOption,
                "--from and --to pick folders by date, and no folder above this file has one",
            )
            .in_file(&file.name)
        };
        if file.folder().and_then(|folder| period.holds(folder.path())).ok_or_else(undated)? {
            files.push(file);
        }
    }
    if files.is_empty() {
        return Err(Error::new(Code::InputNotFound, "no file of the input lies between --from and --to"));
    }
    Ok(files)
}

#[derive(Clone, Copy)]
enum Kind {
    Empty,
    Log,
    /// A log as hex or base64.
    Text,
    Frames,
    Table(TableFormat),
}

pub(super) enum Source {
    Log(InputFile),
    Text(InputFile),
    Frames(InputFile),
    Table(Box<TableFile>),
}

pub(super) struct Sources<'a> {
    pub all: Vec<Source>,
    pub options: &'a DecodeJobOptions,
    total_bytes: u64,
}

type Pieces<'a> = Box<dyn Iterator<Item = Result<(Piece<'a>, u64)>> + Send + 'a>;

impl<'a> Sources<'a> {
    pub fn open(files: Vec<InputFile>, options: &'a DecodeJobOptions, monitor: &Monitor) -> Result<Self> {
        let kinds = files.iter().map(|file| monitor.check().and_then(|()| detect(file, options).in_file(&file.name)));
        let kinds = kinds.collect::<Result<Vec<_>>>()?;
        // Among others, an empty file is a partition with no rows. Alone, it is more likely a mistake.
        if let (Some(file), true) = (files.first(), kinds.iter().all(|kind| matches!(kind, Kind::Empty))) {
            return Err(Error::new(Code::InvalidInput, "it is empty").in_file(&file.name));
        }
        let tables = files.iter().zip(&kinds).filter_map(|(file, kind)| {
            if let Kind::Table(format) = kind { Some((file.clone(), *format)) } else { None }
        });
        let tables = read::open(tables.collect(), &wanted(options), &options.job.text, monitor)?;
        tables.iter().try_for_each(|table| check_columns(table, options))?;

        let total_bytes = files.iter().map(|file| file.size).sum();
        let mut tables = tables.into_iter();
        let all = files.into_iter().zip(kinds).filter_map(|(file, kind)| match kind {
            Kind::Empty => None,
            Kind::Log => Some(Source::Log(file)),
            Kind::Text => Some(Source::Text(file)),
            Kind::Frames => Some(Source::Frames(file)),
            Kind::Table(_) => tables.next().map(Box::new).map(Source::Table),
        });
        Ok(Self { all: all.collect(), options, total_bytes })
    }

    pub fn empty_census(&self) -> Census {
        Census::of_files(self.all.len(), self.total_bytes)
    }

    /// Starts a pass over the whole input.
    pub fn chunks<'s>(&'s self, monitor: &'s Monitor) -> impl Iterator<Item = Result<Chunk<'s>>> + Send + 's {
        monitor.begin(self.total_bytes);
        let pieces = self.all.iter().flat_map(|source| self.pieces(source));
        gather(pieces.map(|piece| {
            let (piece, bytes_read) = piece?;
            monitor.add_bytes(bytes_read);
            monitor.check().map(|()| piece)
        }))
    }

    /// `None` when there is one file only.
    pub fn start_of_last_file(&self) -> Result<Option<Chunk<'_>>> {
        let [_, .., last] = &self.all[..] else { return Ok(None) };
        gather(self.pieces(last).map(|piece| Ok(piece?.0))).next().transpose()
    }

    /// Each comes with its share of the stored file.
    fn pieces<'s>(&'s self, source: &'s Source) -> Pieces<'s> {
        let (file, opened): (_, Result<Pieces>) = match source {
            Source::Table(table) => {
                return Box::new(table.read().map(move |rows| {
                    rows.map(|rows| (rows.bytes_read, rows)).map(|(read, rows)| (Piece::Rows(table, rows), read))
                }));
            }
            Source::Log(file) => (file, self.read_log(file).map(|bytes| single(Piece::Log(file, bytes), file))),
            Source::Text(file) => {
                let text = file.open().and_then(|content| read_text(content.reader, &self.options.job.text));
                (file, text.map(|text| single(Piece::Text(file, text), file)))
            }
            Source::Frames(file) => (
                file,
                file.open().map(|mut content| {
                    let mut frames = FrameReader::new(content.reader, self.options.kernel.limits);
                    let next = move || {
                        Some(
                            frames
                                .next_frame()
                                .transpose()?
                                .map(|frame| (Piece::Frame(file, frame), content.meter.advance())),
                        )
                    };
                    Box::new(iter::from_fn(next)) as Pieces
                }),
            ),
        };
        Box::new(opened.unwrap_or_else(|error| Box::new(iter::once(Err(error)))).map(|piece| piece.in_file(&file.name)))
    }

    fn read_log(&self, file: &InputFile) -> Result<Vec<u8>> {
        // The log reader undoes zstd itself, so that it can say so and a bad log is quarantined as it was stored.
        let raw = file.open_raw()?;
        let content = if raw.compression == Some("zstd") && starts_like_log(&raw.head) { raw } else { file.open()? };
        let limits = &self.options.kernel.limits;
        let mut bytes = Vec::new();
        let read = content.reader.take(limits.max_record_size as u64 + 1).read_to_end(&mut bytes);
        limits.check_size("the log", read.map_err(|cause| Error::io("cannot read the file", cause))?)?;
        Ok(bytes)
    }
}

fn single<'a>(piece: Piece<'a>, file: &InputFile) -> Pieces<'a> {
    Box::new(iter::once(Ok((piece, file.size))))
}

/// A table's rows are a chunk of their own, since the output takes columns from their batch.
fn gather<'a>(pieces: impl Iterator<Item = Result<Piece<'a>>>) -> impl Iterator<Item = Result<Chunk<'a>>> {
    let mut pieces = pieces.peekable();
    iter::from_fn(move || {
        let first = match pieces.next()? {
            Ok(piece) => piece,
            Err(error) => return Some(Err(error)),
        };
        let mut room = first.loose_size().map_or(0, |size| CHUNK_BYTES.saturating_sub(size));
        let mut chunk = vec![first];
        while room > 0
            && let Some(Ok(piece)) =
                pieces.next_if(|piece| piece.as_ref().is_ok_and(|piece| piece.loose_size().is_some()))
        {
            room = room.saturating_sub(piece.loose_size().unwrap_or_default());
            chunk.push(piece);
        }
        Some(Ok(Chunk(chunk)))
    })
}

fn detect(file: &InputFile, options: &DecodeJobOptions) -> Result<Kind> {
    let raw = file.open_raw()?;
    let head = match raw.compression {
        None => raw.head,
        Some(name) if !options.kernel.decompress => {
            return Err(Error::new(Code::InvalidFormat, format!("it is compressed with {name}"))
                .hint("Leave out --no-decompress."));
        }
        Some(_) => match file.open() {
            Err(error) if error.code() == Code::InvalidInput && starts_like_log(&raw.head) => return Ok(Kind::Log),
            content => content?.head,
        },
    };
    let is_named_log = [".log", ".log.gz", ".log.zst"].iter().any(|ending| file.name.ends_with(ending));
    Ok(match TableFormat::detect(&head, &options.job.text) {
        _ if head.trim_ascii().is_empty() => Kind::Empty,
        Some(TableFormat::Csv) if options.text_encoding.is_some() || is_log_as_text(&head, options) => Kind::Text,
        Some(format) => Kind::Table(format),
        None if options.text_encoding.is_some() => Kind::Text,
        None if starts_with_frame(&head) || (is_named_log && !starts_like_log(&head)) => Kind::Frames,
        None => Kind::Log,
    })
}

/// A CSV file with one column of base64 is made of base64's characters too, but for its header.
fn is_log_as_text(head: &[u8], options: &DecodeJobOptions) -> bool {
    let text = decode_text(head, &options.job.text).unwrap_or_default();
    let has_header = text.split_whitespace().any(|word| word.eq_ignore_ascii_case(options.columns.features()));
    let mut first_bytes = Vec::new();
    let digits: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).take(12).collect();
    !has_header
        && TextEncoding::detect(text.as_bytes())
            .is_some_and(|encoding| encoding.append(&digits, &mut first_bytes).is_ok())
        && starts_like_log(&first_bytes)
}

fn wanted(options: &DecodeJobOptions) -> Wanted {
    let names = &options.columns;
    let parts = [
        (names.features(), Hint::Opaque),
        (names.metadata(), Hint::Opaque),
        (names.entities(), Hint::Opaque),
        (names.model(), Hint::Identifier),
    ];
    let kept = options.keep.iter().map(|name| (name.as_str(), Hint::Auto));
    Wanted {
        columns: parts
            .into_iter()
            .chain(TABLE_COLUMNS)
            .chain(kept)
            .map(|(name, hint)| (name.to_owned(), hint))
            .collect(),
        // A quarantined row is kept whole.
        rest: (options.job.on_error == OnError::Quarantine).then_some(Hint::Opaque),
        ..Wanted::default()
    }
}

fn check_columns(table: &TableFile, options: &DecodeJobOptions) -> Result<()> {
    let names = &options.columns;
    let required = [
        ("--features-column", Some(names.features())),
        ("--metadata-column", names.metadata_column.as_deref()),
        ("--model-column", names.model_column.as_deref()),
        ("--entities-column", names.entities_column.as_deref()),
    ];
    let is_missing = |name: &str| table.has_columns() && table.schema.column_with_name(name).is_none();
    match required.into_iter().find_map(|(flag, name)| Some((flag, name.filter(|name| is_missing(name))?))) {
        None => Ok(()),
        Some((flag, name)) => {
            let hint = format!("{} {flag} names another.", suggest(name, table.names.iter().map(String::as_str)));
            let reason =
                format!("this is not a log or a log file, and as a log table it has no column {}", quoted(name));
            Err(Error::new(Code::InvalidInput, reason).hint(hint).in_file(&table.file.name))
        }
    }
}
