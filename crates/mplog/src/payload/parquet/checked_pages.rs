//! Checks what pages hold as they are read. The `parquet` crate allocates by the counts in them, and spells out every
//! repeat of a cell, so that a few bytes can stand for gigabytes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;

use super::encodings::{DeltaRun, lengths_of, visit_indexes};

pub(super) struct CheckedFile<'a> {
    bytes: Arc<Bytes>,
    footer: &'a ParquetMetaData,
    rows: usize,
    repeats: Arc<Repeats>,
}

/// The bytes that all pages so far have repeated.
struct Repeats {
    limit: usize,
    /// Counting is slow, so pages are taken at their worst until that passes the limit.
    estimated: AtomicUsize,
    counted: AtomicUsize,
}

impl Repeats {
    fn has_room_in(&self, total: &AtomicUsize, bytes: usize) -> bool {
        total.store(total.load(Relaxed).saturating_add(bytes), Relaxed);
        total.load(Relaxed) <= self.limit
    }
}

impl<'a> CheckedFile<'a> {
    pub fn new(bytes: Bytes, footer: &'a ParquetMetaData, rows: usize, limit: usize) -> Self {
        let repeats = Arc::new(Repeats { limit, estimated: 0.into(), counted: 0.into() });
        Self { bytes: bytes.into(), footer, rows, repeats }
    }

    /// It is over the limit if that is why a read failed.
    pub fn repeated_bytes(&self) -> usize {
        self.repeats.counted.load(Relaxed)
    }
}

impl RowGroups for CheckedFile<'_> {
    fn num_rows(&self) -> usize {
        self.rows
    }

    fn column_chunks(&self, column: usize) -> Result<Box<dyn PageIterator>> {
        let chunks = self.row_groups().map(|group| {
            let chunk = group.column(column);
            let pages = SerializedPageReader::new(self.bytes.clone(), chunk, group.num_rows().try_into()?, None)?;
            let levels = [chunk.column_descr().max_rep_level(), chunk.column_descr().max_def_level()];
            Ok(match chunk.column_type() {
                Type::BYTE_ARRAY => Box::new(CheckedPages {
                    pages,
                    levels,
                    dictionary: Vec::new(),
                    longest: 0,
                    repeats: self.repeats.clone(),
                }),
                _ => Box::new(pages) as Box<dyn PageReader>,
            })
        });
        Ok(Box::new(Chunks(chunks.collect::<Vec<_>>().into_iter())))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(self.footer.row_groups().iter())
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.footer
    }
}

struct Chunks(std::vec::IntoIter<Result<Box<dyn PageReader>>>);

impl PageIterator for Chunks {}

impl Iterator for Chunks {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

struct CheckedPages {
    pages: SerializedPageReader<Bytes>,
    /// The greatest repetition and definition levels.
    levels: [i16; 2],
    /// The length of each entry.
    dictionary: Vec<u32>,
    longest: usize,
    repeats: Arc<Repeats>,
}

/// A page that is cut short is the crate's to refuse.
impl CheckedPages {
    fn check(&mut self, page: &Page) -> Result<()> {
        if page.is_dictionary_page() {
            self.dictionary = lengths_of(page.buffer());
            self.longest = self.dictionary.iter().copied().max().unwrap_or(0) as usize;
            return Ok(());
        }
        let (values, cells) = (values_of(page, self.levels).unwrap_or_default(), page.num_values() as usize);
        let repeated = match page.encoding() {
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY => self.bytes_from_dictionary(values, cells),
            Encoding::DELTA_LENGTH_BYTE_ARRAY => take_run(&mut &*values, cells).map(|_| 0)?,
            Encoding::DELTA_BYTE_ARRAY => bytes_from_prefixes(values, cells)?,
            _ => 0,
        };
        match self.repeats.has_room_in(&self.repeats.counted, repeated) {
            true => Ok(()),
            false => Err(ParquetError::General("its cells are too large".into())),
        }
    }

    fn bytes_from_dictionary(&self, indexes: &[u8], cells: usize) -> usize {
        let mut bytes = 0usize;
        if !self.repeats.has_room_in(&self.repeats.estimated, self.longest.saturating_mul(cells)) {
            visit_indexes(indexes, cells, |index, times| {
                let length = self.dictionary.get(index).copied().unwrap_or(0) as usize;
                bytes = bytes.saturating_add(length.saturating_mul(times));
            });
        }
        bytes
    }
}

/// The values start with the length that each cell shares with the one before, and then the lengths of their rests.
fn bytes_from_prefixes(mut values: &[u8], cells: usize) -> Result<usize> {
    let mut bytes = 0usize;
    let add = |prefix: i32| bytes = bytes.saturating_add(prefix.max(0) as usize);
    if take_run(&mut values, cells)?.and_then(|prefixes| prefixes.visit(&mut values, add)).is_some() {
        take_run(&mut values, cells)?;
    }
    Ok(bytes)
}

fn take_run(values: &mut &[u8], cells: usize) -> Result<Option<DeltaRun>> {
    match DeltaRun::take_header(values) {
        Some(run) if run.count > cells as u64 => {
            Err(ParquetError::General("a page has more cells than its header says".into()))
        }
        run => Ok(run),
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.pages.get_next_page()?.map(|page| self.check(&page).map(|()| page)).transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}

impl Iterator for CheckedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

fn values_of(page: &Page, levels: [i16; 2]) -> Option<&[u8]> {
    match page {
        Page::DataPage { buf, num_values, rep_level_encoding, def_level_encoding, .. } => {
            let mut bytes = &buf[..];
            for (level, encoding) in levels.into_iter().zip([rep_level_encoding, def_level_encoding]) {
                let len = match encoding {
                    _ if level == 0 => 0,
                    Encoding::RLE => 4 + u32::from_le_bytes(*bytes.first_chunk()?) as usize,
                    _ => (*num_values as usize * (16 - level.leading_zeros() as usize)).div_ceil(8),
                };
                bytes = bytes.get(len..)?;
            }
            Some(bytes)
        }
        Page::DataPageV2 { buf, rep_levels_byte_len, def_levels_byte_len, .. } => {
            buf.get(*rep_levels_byte_len as usize + *def_levels_byte_len as usize..)
        }
        Page::DictionaryPage { .. } => None,
    }
}
