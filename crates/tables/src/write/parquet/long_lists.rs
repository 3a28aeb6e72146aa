//! Pages for long lists of integers.
//!
//! Parquet gives every item two levels, which say where rows start and what is null, and the general writer spends most
//! of its time on them. In a long list they are two runs and one, so here they cost the same whatever its length. The
//! items go to zstd as Arrow holds them, and padding and repeated lists shrink to nearly nothing there.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray};
use arrow_schema::{DataType, Field};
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

use super::{ZSTD_LEVEL, compression};

const LEAST_MEAN_LENGTH: usize = 16;
const PAGE_BYTES: usize = 1 << 20;

pub(super) struct LongListWriter {
    column: ColumnDescPtr,
    /// The definition level of an empty list. A null list has one less, and a null item one more.
    empty_level: u8,
    compressor: Compressor<'static>,
    page: Vec<u8>,
    pages: TrackedWrite<Vec<u8>>,
    uncompressed_bytes: usize,
    levels: usize,
    rows: usize,
}

impl LongListWriter {
    pub fn suits(column: &ArrayRef) -> bool {
        cfg!(target_endian = "little")
            && column.as_list_opt::<i32>().is_some_and(|lists| {
                let items = lists.offsets()[lists.len()] - lists.offsets()[0];
                matches!(lists.value_type(), DataType::Int32 | DataType::Int64)
                    && items as usize >= lists.len() * LEAST_MEAN_LENGTH
            })
    }

    pub fn new(column: ColumnDescPtr, field: &Field) -> Result<Self, ParquetError> {
        Ok(Self {
            column,
            empty_level: field.is_nullable().into(),
            compressor: Compressor::new(ZSTD_LEVEL)?,
            page: Vec::new(),
            pages: TrackedWrite::new(Vec::new()),
            uncompressed_bytes: 0,
            levels: 0,
            rows: 0,
        })
    }

    pub fn uncompressed_bytes(&self) -> usize {
        self.uncompressed_bytes
    }

    pub fn write(&mut self, lists: &ListArray) -> Result<(), ParquetError> {
        let items = lists.values().to_data();
        let width = items.data_type().primitive_width().expect("the items are integers");
        let bytes = &items.buffers()[0][items.offset() * width..];
        let offsets = lists.offsets();
        let mut first = 0;
        while first < lists.len() {
            let fits = |&offset: &i32| (offset - offsets[first]) as usize * width <= PAGE_BYTES;
            let count = offsets[first + 1..].partition_point(fits).max(1);
            self.write_page(&lists.slice(first, count), bytes, width)?;
            first += count;
        }
        Ok(())
    }

    fn write_page(&mut self, lists: &ListArray, bytes: &[u8], width: usize) -> Result<(), ParquetError> {
        let (mut repetition, mut definition) = (Levels::default(), Levels::default());
        let item_nulls = lists.values().nulls().filter(|nulls| nulls.null_count() > 0);
        let mut present: Vec<std::ops::Range<usize>> = Vec::new();
        for (row, ends) in lists.offsets().windows(2).enumerate() {
            let items = ends[0] as usize..ends[1] as usize;
            repetition.push(0, 1);
            if lists.is_null(row) || items.is_empty() {
                definition.push(self.empty_level - u8::from(lists.is_null(row)), 1);
                continue;
            }
            repetition.push(1, items.len() - 1);
            let mut next = items.start;
            let mut add_present = |start: usize, end: usize| {
                definition.push(self.empty_level + 1, start - next);
                definition.push(self.column.max_def_level() as u8, end - start);
                present.push(start..end);
                next = end;
            };
            match item_nulls {
                None => add_present(items.start, items.end),
                Some(nulls) => (nulls.slice(items.start, items.len()).valid_slices())
                    .for_each(|(start, end)| add_present(items.start + start, items.start + end)),
            }
            definition.push(self.empty_level + 1, items.end - next);
        }

        let levels = repetition.count;
        self.page.clear();
        repetition.write_to(&mut self.page);
        definition.write_to(&mut self.page);
        present
            .into_iter()
            .for_each(|items| self.page.extend_from_slice(&bytes[items.start * width..items.end * width]));
        let page = Page::DataPage {
            buf: self.compressor.compress(&self.page)?.into(),
            num_values: levels as u32,
            encoding: Encoding::PLAIN,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let written =
            SerializedPageWriter::new(&mut self.pages).write_page(CompressedPage::new(page, self.page.len()))?;
        self.uncompressed_bytes += written.uncompressed_size;
        self.levels += levels;
        self.rows += lists.len();
        Ok(())
    }

    pub fn close(self) -> Result<(Bytes, ColumnCloseResult), ParquetError> {
        let pages = Bytes::from(self.pages.into_inner()?);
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
struct Levels {
    runs: Vec<(u8, usize)>,
    count: usize,
}

impl Levels {
    fn push(&mut self, level: u8, count: usize) {
        self.count += count;
        match self.runs.last_mut() {
            Some((last, length)) if *last == level => *length += count,
            _ if count > 0 => self.runs.push((level, count)),
            _ => {}
        }
    }

    fn write_to(&self, page: &mut Vec<u8>) {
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
