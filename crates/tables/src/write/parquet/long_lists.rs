//! Pages for long lists of integers.
//!
//! Parquet gives every item two levels, which say where rows start and what is null, and the general writer spends most
//! of its time on them. In a long list they are two runs and one, so here they cost the same whatever its length. The
//! items go to zstd as Arrow holds them, and padding and repeated lists shrink to nearly nothing there.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray};
use arrow_schema::{DataType, Field};
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescPtr;

use super::compressor::PageCompressor;
use super::pages::{Levels, Pages, pages_of};

const LEAST_MEAN_LENGTH: usize = 16;

pub(super) struct LongListWriter {
    pub pages: Pages,
    /// The definition level of an empty list. A null list has one less, and a null item one more.
    empty_level: u8,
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
        Ok(Self { pages: Pages::new(column, PageCompressor::new()?), empty_level: field.is_nullable().into() })
    }

    pub fn write(&mut self, lists: &ListArray) -> Result<(), ParquetError> {
        let items = lists.values().to_data();
        let width = items.data_type().primitive_width().expect("the items are integers");
        let bytes = &items.buffers()[0][items.offset() * width..];
        pages_of(lists.offsets(), width)
            .try_for_each(|(first, count)| self.write_page(&lists.slice(first, count), bytes, width))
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
                definition.push(self.pages.column.max_def_level() as u8, end - start);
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

        self.pages.add(lists.len(), repetition.count, |page| {
            repetition.write_to(page);
            definition.write_to(page);
            present
                .into_iter()
                .for_each(|items| page.extend_from_slice(&bytes[items.start * width..items.end * width]));
        })
    }
}
