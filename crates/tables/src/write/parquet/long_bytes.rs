//! Pages for large binary cells, such as serialized messages, which the general writer copies several times.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray};
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescPtr;

use super::compressor::PageCompressor;
use super::pages::{Levels, Pages, pages_of};

const LEAST_MEAN_LENGTH: usize = 1024;

pub(super) struct LongBytesWriter(pub Pages);

impl LongBytesWriter {
    pub fn suits(column: &ArrayRef) -> bool {
        column.as_binary_opt::<i32>().is_some_and(|cells| {
            (cells.offsets()[cells.len()] - cells.offsets()[0]) as usize >= cells.len() * LEAST_MEAN_LENGTH
        })
    }

    pub fn new(column: ColumnDescPtr) -> Result<Self, ParquetError> {
        Ok(Self(Pages::new(column, PageCompressor::for_any_content()?)))
    }

    pub fn write(&mut self, cells: &BinaryArray) -> Result<(), ParquetError> {
        let is_nullable = self.0.column.max_def_level() > 0;
        pages_of(cells.offsets(), 1).try_for_each(|(first, count)| {
            self.0.add(count, count, |page| {
                let (cells, mut definition) = (cells.slice(first, count), Levels::default());
                if is_nullable {
                    cells.iter().for_each(|cell| definition.push(cell.is_some().into(), 1));
                    definition.write_to(page);
                }
                for cell in cells.iter().flatten() {
                    page.extend((cell.len() as u32).to_le_bytes());
                    page.extend_from_slice(cell);
                }
            })
        })
    }
}
