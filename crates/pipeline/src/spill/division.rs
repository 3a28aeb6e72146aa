//! Divides a column, given in several parts, into pieces.
//!
//! Arrow's way is to join the parts and then `take` each piece, which copies every value twice, and texts with a call
//! each. Here the parts are read once, in order, into buffers of the right size.

use std::sync::{Arc, OnceLock};

use arrow_array::cast::AsArray;
use arrow_array::types::{BinaryType, ByteArrayType, Utf8Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, GenericByteArray, ListArray, MapArray, StructArray, UInt32Array, make_array,
};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder, Buffer, MutableBuffer, NullBuffer, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType};
use featureloop_common::prefetch::{CACHE_LINE, prefetch};

type Result<T> = std::result::Result<T, ArrowError>;

/// Neighbouring rows that go to one piece.
#[derive(Clone, Copy)]
struct Run {
    piece: u32,
    rows: u32,
}

#[derive(Clone, Copy)]
struct Place {
    piece: u32,
    row: u32,
}

/// Says to which piece each row goes. The rows of a piece keep their order.
#[derive(Default)]
pub(super) struct Division {
    /// Of each part.
    runs: Vec<Vec<Run>>,
    /// The rows of each piece.
    sizes: Vec<usize>,
    /// Of each part's rows, once a column has needed them.
    places: OnceLock<Vec<Vec<Place>>>,
}

impl Division {
    /// Takes the piece of each of the part's rows.
    pub fn add_part(&mut self, pieces: &[u32]) {
        let run_of = |same: &[u32]| Run { piece: same[0], rows: same.len() as u32 };
        let runs: Vec<Run> = pieces.chunk_by(PartialEq::eq).map(run_of).collect();
        let count = runs.iter().map(|run| run.piece as usize + 1).fold(self.sizes.len(), usize::max);
        self.sizes.resize(count, 0);
        runs.iter().for_each(|run| self.sizes[run.piece as usize] += run.rows as usize);
        self.runs.push(runs);
    }

    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    pub fn divide(&self, parts: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let data_type = parts[0].data_type();
        if let Some(other) = parts.iter().map(Array::data_type).find(|other| *other != data_type) {
            return Err(ArrowError::SchemaError(format!("a column is both {data_type} and {other}")));
        }
        match data_type {
            DataType::Boolean => {
                let values = self.bits(parts.iter().map(|part| Some(part.as_boolean().values())));
                self.assemble(parts, values, |values, nulls| Ok(BooleanArray::new(values, nulls)))
            }
            DataType::Utf8 => self.byte_strings::<Utf8Type>(parts),
            DataType::Binary => self.byte_strings::<BinaryType>(parts),
            DataType::List(item) => {
                let lists = self
                    .lists(parts.iter().map(|part| part.as_list()).map(|list| (list.offsets(), list.values() as _)))?;
                self.assemble(parts, lists, |(offsets, items), nulls| {
                    ListArray::try_new(item.clone(), offsets, items, nulls)
                })
            }
            DataType::Map(entry, is_sorted) => {
                let maps =
                    self.lists(parts.iter().map(|part| part.as_map()).map(|map| (map.offsets(), map.entries() as _)))?;
                self.assemble(parts, maps, |(offsets, entries), nulls| {
                    MapArray::try_new(entry.clone(), offsets, entries.as_struct().clone(), nulls, *is_sorted)
                })
            }
            DataType::Struct(fields) => {
                let mut members = vec![Vec::new(); self.sizes.len()];
                for index in 0..fields.len() {
                    let member: Vec<_> = parts.iter().map(|part| part.as_struct().column(index).clone()).collect();
                    members.iter_mut().zip(self.divide(&member)?).for_each(|(members, piece)| members.push(piece));
                }
                self.assemble(parts, members.into_iter().zip(&self.sizes), |(members, &rows), nulls| {
                    StructArray::try_new_with_length(fields.clone(), members, nulls, rows)
                })
            }
            other => other.primitive_width().map_or_else(|| self.taken(parts), |width| self.primitives(parts, width)),
        }
    }

    /// `build` is given the content of a piece, and its nulls.
    fn assemble<T, A: Array + 'static>(
        &self,
        parts: &[ArrayRef],
        contents: impl IntoIterator<Item = T>,
        build: impl Fn(T, Option<NullBuffer>) -> Result<A>,
    ) -> Result<Vec<ArrayRef>> {
        contents
            .into_iter()
            .zip(self.nulls(parts))
            .map(|(content, nulls)| Ok(Arc::new(build(content, nulls)?) as _))
            .collect()
    }

    fn primitives(&self, parts: &[ArrayRef], width: usize) -> Result<Vec<ArrayRef>> {
        let data: Vec<_> = parts.iter().map(Array::to_data).collect();
        let values: Vec<_> = data.iter().map(|data| &data.buffers()[0][data.offset() * width..]).collect();
        let piece = |((values, &rows), nulls)| {
            let builder = ArrayData::builder(parts[0].data_type().clone());
            builder.len(rows).add_buffer(values).nulls(nulls).build().map(make_array)
        };
        self.values(&values, width).into_iter().zip(&self.sizes).zip(self.nulls(parts)).map(piece).collect()
    }

    fn byte_strings<T: ByteArrayType<Offset = i32>>(&self, parts: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let strings = parts.iter().map(|part| part.as_bytes::<T>());
        let (offsets, bytes) = self.offsets(strings.clone().map(GenericByteArray::offsets))?;
        let values: Vec<_> = strings.map(|part| &part.value_data()[part.offsets()[0] as usize..]).collect();
        self.assemble(parts, offsets.into_iter().zip(bytes.values(&values, 1)), |(offsets, values), nulls| {
            GenericByteArray::<T>::try_new(offsets, values, nulls)
        })
    }

    /// Takes the offsets and the items of each part, and gives those of each piece.
    fn lists<'a>(
        &self,
        parts: impl Iterator<Item = (&'a OffsetBuffer<i32>, &'a dyn Array)> + Clone,
    ) -> Result<Vec<(OffsetBuffer<i32>, ArrayRef)>> {
        let (offsets, items) = self.offsets(parts.clone().map(|(offsets, _)| offsets))?;
        let used = |(offsets, items): (&OffsetBuffer<i32>, &dyn Array)| {
            items.slice(offsets[0] as usize, (offsets[offsets.len() - 1] - offsets[0]) as usize)
        };
        Ok(offsets.into_iter().zip(items.divide(&parts.map(used).collect::<Vec<_>>())?).collect())
    }

    /// Arrow's way, for the rarer types.
    fn taken(&self, parts: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let whole = arrow_select::concat::concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        let mut rows: Vec<_> = self.sizes.iter().map(|&size| Vec::with_capacity(size)).collect();
        self.places().iter().flatten().zip(0..).for_each(|(place, row)| rows[place.piece as usize].push(row));
        rows.into_iter().map(|rows| arrow_select::take::take(&whole, &UInt32Array::from(rows), None)).collect()
    }

    /// The offsets of each piece, and the division of the items that they point to.
    fn offsets<'a>(
        &self,
        parts: impl Iterator<Item = &'a OffsetBuffer<i32>>,
    ) -> Result<(Vec<OffsetBuffer<i32>>, Self)> {
        let mut pieces: Vec<Vec<i32>> = self.sizes.iter().map(|size| Vec::with_capacity(size + 1)).collect();
        pieces.iter_mut().for_each(|piece| piece.push(0));
        let mut items = Self { sizes: vec![0; pieces.len()], ..Self::default() };
        for (offsets, runs) in parts.zip(&self.runs) {
            let mut rest = &offsets[..];
            let items_of = |&Run { piece, rows }: &Run| {
                let (start, size) = (rest[0], &mut items.sizes[piece as usize]);
                let shift = (*size as i32).wrapping_sub(start);
                let filled = &mut pieces[piece as usize];
                prefetch_after(filled);
                match rest[1..=rows as usize] {
                    [end] => filled.push(end.wrapping_add(shift)),
                    ref ends => filled.extend(ends.iter().map(|end| end.wrapping_add(shift))),
                }
                rest = &rest[rows as usize..];
                *size += (rest[0] - start) as usize;
                Run { piece, rows: (rest[0] - start) as u32 }
            };
            items.runs.push(runs.iter().map(items_of).collect());
        }
        match items.sizes.iter().find(|&&size| size > i32::MAX as usize) {
            Some(&size) => Err(ArrowError::OffsetOverflowError(size)),
            None => Ok((pieces.into_iter().map(|piece| OffsetBuffer::new(piece.into())).collect(), items)),
        }
    }

    /// Of values that have `width` bytes each.
    fn values(&self, parts: &[&[u8]], width: usize) -> Vec<Buffer> {
        let runs: usize = self.runs.iter().map(Vec::len).sum();
        match self.sizes.iter().sum::<usize>() * width / runs.max(1) {
            ..=14 => self.copy_runs::<16>(parts, width),
            15..=32 => self.copy_runs::<48>(parts, width),
            _ => self.copy_runs::<96>(parts, width),
        }
    }

    /// Copying a fixed `WINDOW`, and taking back what was too much, is several times faster than a call for a short run.
    fn copy_runs<const WINDOW: usize>(&self, parts: &[&[u8]], width: usize) -> Vec<Buffer> {
        let mut pieces: Vec<_> = self.sizes.iter().map(|size| MutableBuffer::new(size * width + WINDOW)).collect();
        for (mut rest, runs) in parts.iter().copied().zip(&self.runs) {
            for run in runs {
                let (piece, bytes) = (&mut pieces[run.piece as usize], run.rows as usize * width);
                prefetch_after(piece.as_slice());
                match rest.first_chunk::<WINDOW>().filter(|_| bytes <= WINDOW) {
                    Some(window) => {
                        piece.extend_from_slice(window);
                        piece.truncate(piece.len() - WINDOW + bytes);
                    }
                    None => piece.extend_from_slice(&rest[..bytes]),
                }
                rest = &rest[bytes..];
            }
        }
        pieces.into_iter().map(Buffer::from).collect()
    }

    fn nulls(&self, parts: &[ArrayRef]) -> Vec<Option<NullBuffer>> {
        if parts.iter().all(|part| part.null_count() == 0) {
            return vec![None; self.sizes.len()];
        }
        let pieces = self.bits(parts.iter().map(|part| part.nulls().map(NullBuffer::inner)));
        pieces.into_iter().map(|bits| Some(NullBuffer::new(bits)).filter(|nulls| nulls.null_count() > 0)).collect()
    }

    /// Only zeros cost time, since nulls are mostly rare. A part that is `None` has no zeros.
    fn bits<'a>(&self, parts: impl Iterator<Item = Option<&'a BooleanBuffer>>) -> Vec<BooleanBuffer> {
        let mut pieces: Vec<_> = self.sizes.iter().map(|&size| BooleanBufferBuilder::new(size)).collect();
        pieces.iter_mut().zip(&self.sizes).for_each(|(piece, &size)| piece.append_n(size, true));
        for (bits, places) in parts.zip(self.places()).filter_map(|(bits, places)| Some((bits?, places))) {
            for Place { piece, row } in (!bits).set_indices().map(|zero| places[zero]) {
                pieces[piece as usize].set_bit(row as usize, false);
            }
        }
        pieces.iter_mut().map(BooleanBufferBuilder::finish).collect()
    }

    fn places(&self) -> &[Vec<Place>] {
        self.places.get_or_init(|| {
            let mut filled = vec![0; self.sizes.len()];
            let of_part = |runs: &Vec<Run>| {
                let mut places = Vec::with_capacity(runs.len());
                for &Run { piece, rows } in runs {
                    let start = filled[piece as usize];
                    places.extend((start..start + rows).map(|row| Place { piece, row }));
                    filled[piece as usize] += rows;
                }
                places
            };
            self.runs.iter().map(of_part).collect()
        })
    }
}

/// More pieces grow at once than the processor follows by itself.
#[inline]
fn prefetch_after<T>(filled: &[T]) {
    prefetch(filled.as_ptr_range().end.cast::<u8>().wrapping_add(2 * CACHE_LINE));
}

#[cfg(test)]
mod tests {
    use arrow_array::builder::{Int32Builder, ListBuilder, MapBuilder, StringBuilder};
    use arrow_array::types::Float64Type;
    use arrow_array::{
        BinaryArray, Decimal128Array, FixedSizeBinaryArray, Int8Array, NullArray, StringArray, TimestampSecondArray,
    };
    use arrow_schema::Field;
    use featureloop_common::hash::Random;

    use super::*;

    const ROWS: usize = 600;

    fn columns() -> Vec<ArrayRef> {
        let cells = |null_every: usize| (0..ROWS).map(move |row| (row % null_every != 1).then_some(row));
        let mut maps = MapBuilder::new(None, StringBuilder::new(), ListBuilder::new(Int32Builder::new()));
        for row in 0..ROWS as i32 {
            for entry in 0..row % 4 {
                maps.keys().append_value(format!("k{entry}"));
                maps.values().append_option((entry != 1).then(|| (0..row % 9).map(|item| (item != 2).then_some(item))));
            }
            maps.append(row % 7 != 4).unwrap();
        }
        let floats = |row: usize| (0..row % 30).map(move |item| Some((row * item) as f64));
        let fixed = cells(3).map(|row| row.map(usize::to_le_bytes));
        let mut columns: Vec<ArrayRef> = vec![
            Arc::new(maps.finish()),
            Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(cells(5).map(|row| row.map(floats)))),
            Arc::new(Int8Array::from_iter(cells(1).map(|row| row.map(|row| row as i8)))),
            Arc::new(Decimal128Array::from_iter(cells(500).map(|row| row.map(|row| -(row as i128))))),
            Arc::new(
                TimestampSecondArray::from_iter(cells(2).map(|row| row.map(|row| row as i64))).with_timezone("UTC"),
            ),
            Arc::new(BooleanArray::from_iter(cells(4).map(|row| row.map(|row| row % 3 == 0)))),
            Arc::new(StringArray::from_iter(cells(6).map(|row| row.map(|row| "é".repeat(row % 11))))),
            Arc::new(BinaryArray::from_iter(cells(9).map(|row| row.map(|row| vec![row as u8; row % 120])))),
            Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(fixed, size_of::<usize>() as i32).unwrap()),
            Arc::new(NullArray::new(ROWS)),
            Arc::new(StructArray::new_empty_fields(ROWS, Some(cells(3).map(|row| row.is_some()).collect()))),
        ];
        let fields = columns.iter().map(|column| Field::new("", column.data_type().clone(), true)).collect();
        let nulls = cells(13).map(|row| row.is_some()).collect();
        columns.push(Arc::new(StructArray::new(fields, columns.clone(), Some(nulls))));
        columns
    }

    #[test]
    fn pieces_are_what_arrow_takes() {
        let (mut random, columns) = (Random::new(1), columns());
        let parts = [3..3, 3..250, 250..251, 251..ROWS];
        for run_length in [1, 3, 40, ROWS] {
            let piece_of: Vec<u32> = (0..ROWS).flat_map(|_| vec![random.below(7) as u32; run_length]).collect();
            let mut division = Division::default();
            parts.iter().for_each(|rows| division.add_part(&piece_of[rows.clone()]));
            for column in &columns {
                let pieces = division.divide(&parts.clone().map(|rows| column.slice(rows.start, rows.len()))).unwrap();
                assert_eq!(pieces.iter().map(Array::len).sum::<usize>(), ROWS - 3);
                for (piece, index) in pieces.iter().zip(0..) {
                    let rows: UInt32Array = (3..ROWS as u32).filter(|&row| piece_of[row as usize] == index).collect();
                    assert_eq!(piece.to_data(), arrow_select::take::take(column, &rows, None).unwrap().to_data());
                }
            }
        }
    }

    #[test]
    fn parts_of_different_types_are_refused() {
        let mut division = Division::default();
        (0..2).for_each(|_| division.add_part(&[0]));
        let parts: [ArrayRef; 2] = [Arc::new(Int8Array::from(vec![1])), Arc::new(UInt32Array::from(vec![1]))];
        assert!(division.divide(&parts).unwrap_err().to_string().contains("both Int8 and UInt32"));
    }
}
