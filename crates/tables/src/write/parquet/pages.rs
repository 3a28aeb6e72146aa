//! A column chunk whose pages we lay out ourselves, for the kinds of column on which the general writer is slow.

use std::io::{self, Read};

use bytes::Bytes;
use featureloop_common::wire::write_varint;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::compression;
use super::compressor::PageCompressor;
use crate::input::Pieces;

const PAGE_BYTES: usize = 1 << 20;
const LONGEST_HEADER: usize = 64;

pub(super) struct Pages {
    pub column: ColumnDescPtr,
    pub uncompressed_bytes: usize,
    compressor: PageCompressor,
    page: Vec<u8>,
    written: WrittenPages,
    levels: usize,
    rows: usize,
}

/// Divides rows into pages, given their offsets into items of `width` bytes. Gives each one's first row and its count.
pub(super) fn pages_of(offsets: &[i32], width: usize) -> impl Iterator<Item = (usize, usize)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (first, ends) = (next, offsets.get(next + 1..).filter(|ends| !ends.is_empty())?);
        next += ends.partition_point(|&end| (end - offsets[first]) as usize * width <= PAGE_BYTES).max(1);
        Some((first, next - first))
    })
}

impl Pages {
    pub fn new(column: ColumnDescPtr, compressor: PageCompressor) -> Self {
        let (page, written) = Default::default();
        Self { column, uncompressed_bytes: 0, compressor, page, written, levels: 0, rows: 0 }
    }

    /// `fill` appends the page's levels, and then its plain values.
    pub fn add(&mut self, rows: usize, levels: usize, fill: impl FnOnce(&mut Vec<u8>)) -> Result<(), ParquetError> {
        self.page.clear();
        fill(&mut self.page);
        let page = Page::DataPage {
            buf: self.compressor.compress(&self.page)?.into(),
            num_values: levels as u32,
            encoding: Encoding::PLAIN,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let mut bytes = TrackedWrite::new(Vec::with_capacity(LONGEST_HEADER + page.buffer().len()));
        let written = SerializedPageWriter::new(&mut bytes).write_page(CompressedPage::new(page, self.page.len()))?;
        self.written.0.push(bytes.into_inner()?.into());
        self.uncompressed_bytes += written.uncompressed_size;
        self.levels += levels;
        self.rows += rows;
        Ok(())
    }

    pub fn close(self) -> Result<(WrittenPages, ColumnCloseResult), ParquetError> {
        let pages = self.written;
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_compression(compression())
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
            .set_total_compressed_size(pages.len() as i64)
            .set_total_uncompressed_size(self.uncompressed_bytes as i64)
            .set_num_values(self.levels as i64)
            .set_data_page_offset(0)
            .build()?;
        let close = ColumnCloseResult {
            bytes_written: pages.len(),
            rows_written: self.rows as u64,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        Ok((pages, close))
    }
}

/// Each in a buffer of its own: one for all would be copied as it grew, and never be reused.
#[derive(Default)]
pub(super) struct WrittenPages(Vec<Bytes>);

impl Length for WrittenPages {
    fn len(&self) -> u64 {
        self.0.iter().map(|page| page.len() as u64).sum()
    }
}

/// The file's writer takes a finished chunk only in this form, and reads it from its start.
impl ChunkReader for WrittenPages {
    type T = Pieces;

    fn get_read(&self, start: u64) -> Result<Pieces, ParquetError> {
        let mut pieces = Pieces::new(&self.0);
        io::copy(&mut pieces.by_ref().take(start), &mut io::sink())?;
        Ok(pieces)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut bytes = vec![0; length];
        self.get_read(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// Levels in Parquet's hybrid of runs and packed bits, of which this uses only the runs.
#[derive(Default)]
pub(super) struct Levels {
    runs: Vec<(u8, usize)>,
    pub count: usize,
}

impl Levels {
    pub fn push(&mut self, level: u8, count: usize) {
        self.count += count;
        match self.runs.last_mut() {
            Some((last, length)) if *last == level => *length += count,
            _ if count > 0 => self.runs.push((level, count)),
            _ => {}
        }
    }

    pub fn write_to(&self, page: &mut Vec<u8>) {
        let start = page.len();
        page.extend([0; 4]);
        for &(level, length) in &self.runs {
            write_varint((length as u64) << 1, page);
            page.push(level);
        }
        let length = (page.len() - start - 4) as u32;
        page[start..start + 4].copy_from_slice(&length.to_le_bytes());
    }
}
