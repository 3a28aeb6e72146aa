//! The "parquet" format: a file with a map from feature index to cell, or with a binary column per feature.

mod checked_pages;
mod encodings;
mod page_headers;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, MapArray};
use arrow_schema::{DataType, Field};
use bytes::Bytes;
use featureloop_common::{Code, Error, Limits, Result};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};

use self::checked_pages::CheckedFile;
use super::cells::{CellWriter, IndexedColumns, as_binary, cell, holds_bytes};
use crate::Format;

const MAP_COLUMN: &str = "Features";
/// Small enough that a batch's cells are still in the cache when they are sorted into columns.
const CELLS_PER_BATCH: usize = 16_384;

pub(super) fn decode(payload: &[u8], writer: &mut CellWriter) -> Result<()> {
    let bytes = Bytes::copy_from_slice(payload);
    let (file, expected_rows) = open(&bytes, writer.limits())?;
    page_headers::check(payload, file.metadata(), writer.limits())?;
    let limits = writer.limits();
    let checked = CheckedFile::new(bytes, file.metadata(), expected_rows, limits.max_record_size);
    let unreadable =
        |cause| limits.check_size("the decoded log", checked.repeated_bytes()).err().unwrap_or_else(|| damaged(cause));
    let read = |columns: Vec<usize>, batch_size: usize| {
        let projection = ProjectionMask::roots(file.parquet_schema(), columns);
        let levels = parquet_to_arrow_field_levels(file.parquet_schema(), projection, None)?;
        ParquetRecordBatchReader::try_new_with_row_groups(&levels, &checked, batch_size.min(expected_rows), None)
    };
    let rows_before = writer.rows();
    let map_column = file.schema().fields().iter().position(|field| field.name().eq_ignore_ascii_case(MAP_COLUMN));
    if let Some(position) = map_column {
        check_map(file.schema().field(position))?;
        let batch_size = CELLS_PER_BATCH.div_ceil(writer.plan().targets.len()).max(16);
        for batch in read(vec![position], batch_size).map_err(damaged)? {
            write_map(batch.map_err(unreadable)?.column(0).as_map(), writer)?;
        }
    } else {
        let columns = IndexedColumns::new(file.schema(), writer)?;
        for batch in read(columns.projection, 1024).map_err(damaged)? {
            let batch = batch.map_err(unreadable)?;
            writer.write_columns(batch.columns(), batch.num_rows(), &columns.sources)?;
        }
    }
    let rows = writer.rows() - rows_before;
    if rows == expected_rows { Ok(()) } else { Err(damaged(format!("it has {rows} rows, and claims {expected_rows}"))) }
}

pub(super) fn count_rows(payload: &[u8], limits: &Limits) -> Result<usize> {
    Ok(open(&Bytes::copy_from_slice(payload), limits)?.1)
}

/// Reads the footer, and gives the count of rows that it claims.
fn open(payload: &Bytes, limits: &Limits) -> Result<(ArrowReaderMetadata, usize)> {
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let file = ArrowReaderMetadata::load(payload, options).map_err(damaged)?;
    let chunks = file.metadata().row_groups().iter().flat_map(|group| group.columns());
    let sizes = chunks.map(|chunk| chunk.uncompressed_size().max(chunk.num_values()).try_into().unwrap_or(usize::MAX));
    limits.check_size("the decompressed payload", sizes.fold(0, usize::saturating_add))?;
    let rows = file.metadata().file_metadata().num_rows().try_into().map_err(damaged)?;
    Ok((file, rows))
}

fn check_map(field: &Field) -> Result<()> {
    if let DataType::Map(entries, _) = field.data_type()
        && let DataType::Struct(parts) = entries.data_type()
        && let [key, value] = &parts[..]
        && key.data_type().is_signed_integer()
        && holds_bytes(value.data_type())
    {
        return Ok(());
    }
    let reason = format!("the payload's column {MAP_COLUMN} is {}, not a map from int64 to binary", field.data_type());
    Err(Error::new(Code::InvalidFormat, reason))
}

fn write_map(map: &MapArray, writer: &mut CellWriter) -> Result<()> {
    const ABSENT: u32 = u32::MAX;
    let keys = arrow_cast::cast(map.keys(), &DataType::Int64).map_err(damaged)?;
    let (keys, cells) = (keys.as_primitive::<Int64Type>().values(), as_binary(map.values(), writer.limits())?);
    let (rows, features) = (map.len(), writer.plan().targets.len());
    writer.begin(rows)?;

    // Entries come in any order; this gives, by feature and then by row, the entry that holds the cell.
    let mut entries = vec![ABSENT; features * rows];
    for (row, ends) in map.value_offsets().windows(2).enumerate().filter(|(row, _)| map.is_valid(*row)) {
        for entry in ends[0] as u32..ends[1] as u32 {
            let feature = writer.feature_at(keys[entry as usize], row)?;
            if std::mem::replace(&mut entries[feature * rows + row], entry) != ABSENT {
                return Err(writer.repeated(feature, row));
            }
        }
    }
    (0..features).try_for_each(|feature| {
        let entries = &entries[feature * rows..][..rows];
        writer.write(feature, |row| if entries[row] == ABSENT { &[] } else { cell(&cells, entries[row] as usize) })
    })
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    super::damaged(Format::Parquet, cause)
}
