//! A column chunk whose pages we lay out ourselves, for the kinds of column on which the general writer is slow.

use bytes::Bytes;
use featureloop_common::wire::write_varint;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use zstd::bulk::Compressor;

use super::compression;

const PAGE_BYTES: usize = 1 << 20;

pub(super) struct Pages {
    pub column: ColumnDescPtr,
    pub uncompressed_bytes: usize,
    compressor: Compressor<'static>,
    page: Vec<u8>,
    written: TrackedWrite<Vec<u8>>,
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
    pub fn new(column: ColumnDescPtr, zstd_level: i32) -> Result<Self, ParquetError> {
        let (compressor, written) = (Compressor::new(zstd_level)?, TrackedWrite::new(Vec::new()));
        Ok(Self { column, uncompressed_bytes: 0, compressor, page: Vec::new(), written, levels: 0, rows: 0 })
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
        let written =
            SerializedPageWriter::new(&mut self.written).write_page(CompressedPage::new(page, self.page.len()))?;
        self.uncompressed_bytes += written.uncompressed_size;
        self.levels += levels;
        self.rows += rows;
        Ok(())
    }

    pub fn close(self) -> Result<(Bytes, ColumnCloseResult), ParquetError> {
        let pages = Bytes::from(self.written.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_compression(compression())
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE])
            .set_total_compressed_size(pages.len() as i64)
            .set_total_uncompressed_size(self.uncompressed_bytes as i64)
            .set_num_values(self.levels as i64)
            .set_data_page_offset(0)
            .build()?;
        let close = ColumnCloseResult {
            bytes_written: pages.len() as u64,
            rows_written: self.rows as u64,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        Ok((pages, close))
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
