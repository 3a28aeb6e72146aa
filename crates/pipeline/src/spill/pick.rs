//! Picks rows of a column.
//!
//! Arrow's `take` copies lists and maps a row at a time into buffers that double. Picking all their items at once is
//! several times faster, and reserves no more memory than it fills.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray, MapArray, StructArray, UInt32Array};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::DataType;
use featureloop_common::{Error, Result};

/// No row comes twice, so the result is never larger than the column.
pub(super) enum Picks {
    /// The result shares the column's memory.
    Run(Range<usize>),
    Rows(UInt32Array),
}

impl Picks {
    pub fn len(&self) -> usize {
        match self {
            Self::Run(run) => run.len(),
            Self::Rows(rows) => rows.len(),
        }
    }

    pub fn of(&self, column: &dyn Array) -> Result<ArrayRef> {
        Ok(match (column.data_type(), self) {
            (DataType::List(item), _) => {
                let (offsets, items) = self.items(column.as_list::<i32>().offsets());
                let values = items.of(column.as_list::<i32>().values())?;
                Arc::new(ListArray::new(item.clone(), offsets, values, self.nulls(column)))
            }
            (DataType::Map(entry, is_sorted), _) => {
                let (offsets, items) = self.items(column.as_map().offsets());
                let entries = items.of(column.as_map().entries())?.as_struct().clone();
                Arc::new(MapArray::new(entry.clone(), offsets, entries, self.nulls(column), *is_sorted))
            }
            (DataType::Struct(fields), _) if !fields.is_empty() => {
                let members = column.as_struct().columns().iter().map(|member| self.of(member));
                Arc::new(StructArray::new(fields.clone(), members.collect::<Result<_>>()?, self.nulls(column)))
            }
            (_, Self::Run(run)) => column.slice(run.start, run.len()),
            (_, Self::Rows(rows)) => arrow_select::take::take(column, rows, None).map_err(Error::internal)?,
        })
    }

    fn nulls(&self, column: &dyn Array) -> Option<NullBuffer> {
        column.nulls().map(|nulls| match self {
            Self::Run(run) => nulls.slice(run.start, run.len()),
            Self::Rows(rows) => {
                BooleanBuffer::collect_bool(rows.len(), |index| nulls.is_valid(rows.value(index) as usize)).into()
            }
        })
    }

    /// The picked lists' offsets, and their items.
    fn items(&self, offsets: &[i32]) -> (OffsetBuffer<i32>, Self) {
        let span = |row: usize| offsets[row] as u32..offsets[row + 1] as u32;
        match self {
            Self::Run(run) => {
                let items = offsets[run.start] as usize..offsets[run.end] as usize;
                (OffsetBuffer::from_lengths(run.clone().map(|row| span(row).len())), Self::Run(items))
            }
            Self::Rows(rows) => {
                let spans = || rows.values().iter().map(|&row| span(row as usize));
                let picked = OffsetBuffer::from_lengths(spans().map(|span| span.len()));
                let mut items = Vec::with_capacity(picked[rows.len()] as usize);
                spans().for_each(|span| items.extend(span));
                (picked, Self::Rows(items.into()))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::builder::{Int32Builder, ListBuilder, MapBuilder, StringBuilder};

    use super::*;

    #[test]
    fn picks_what_arrow_takes() {
        let mut builder = MapBuilder::new(None, StringBuilder::new(), ListBuilder::new(Int32Builder::new()));
        for row in 0..20 {
            for entry in 0..row % 4 {
                builder.keys().append_value(format!("k{entry}"));
                builder.values().append_option((entry != 1).then(|| (0..row).map(|item| (item != 2).then_some(item))));
            }
            builder.append(row % 7 != 4).unwrap();
        }
        let column = builder.finish().slice(2, 17);
        for (picks, rows) in
            [(Picks::Run(1..5), vec![1, 2, 3, 4]), (Picks::Rows(vec![16, 2, 9, 0, 5].into()), vec![16, 2, 9, 0, 5])]
        {
            let taken = arrow_select::take::take(&column, &UInt32Array::from(rows), None).unwrap();
            assert_eq!(picks.of(&column).unwrap().to_data(), taken.to_data());
        }
    }
}
