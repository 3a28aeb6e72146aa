//! Checks the counts inside delta-encoded pages as they are read, since the `parquet` crate allocates by them too.

use std::sync::Arc;

use bytes::Bytes;
use featureloop_common::wire::varint;
use parquet::arrow::arrow_reader::RowGroups;
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageIterator, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;

pub(super) struct CheckedFile<'a> {
    pub bytes: Arc<Bytes>,
    pub footer: &'a ParquetMetaData,
    pub rows: usize,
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
            Ok(Box::new(CheckedPages { pages, levels }) as Box<dyn PageReader>)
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
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.pages.get_next_page()? {
            Some(page) if greatest_count(&page, self.levels).is_some_and(|count| count > page.num_values().into()) => {
                Err(ParquetError::General("a page has more cells than its header says".into()))
            }
            page => Ok(page),
        }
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

/// Of the runs of lengths that the page's values start with. A page that is cut short is the crate's to refuse.
fn greatest_count(page: &Page, levels: [i16; 2]) -> Option<u64> {
    let has_prefixes = page.encoding() == Encoding::DELTA_BYTE_ARRAY;
    if !has_prefixes && page.encoding() != Encoding::DELTA_LENGTH_BYTE_ARRAY {
        return None;
    }
    let mut bytes = values_of(page, levels)?;
    let first = Run::take_header(&mut bytes)?;
    let second = has_prefixes.then(|| first.skip_blocks(&mut bytes).and_then(|()| Run::take_header(&mut bytes)));
    Some(second.flatten().map_or(first.count, |second| second.count.max(first.count)))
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

/// Integers in the `DELTA_BINARY_PACKED` encoding.
struct Run {
    block_size: u64,
    miniblocks: u64,
    count: u64,
}

impl Run {
    fn take_header(bytes: &mut &[u8]) -> Option<Self> {
        let [block_size, miniblocks, count, _first_value] = [(); 4].map(|()| varint(bytes).ok());
        Some(Self { block_size: block_size?, miniblocks: miniblocks?, count: count? })
    }

    fn skip_blocks(&self, bytes: &mut &[u8]) -> Option<()> {
        let (per_miniblock, mut left) = (self.block_size.checked_div(self.miniblocks)?, self.count.saturating_sub(1));
        while left > 0 {
            varint(bytes).ok()?;
            for &width in bytes.split_off(..self.miniblocks as usize)? {
                if left > 0 {
                    bytes.split_off(..(per_miniblock.checked_mul(width.into())? / 8) as usize)?;
                }
                left = left.saturating_sub(per_miniblock);
            }
        }
        Some(())
    }
}
