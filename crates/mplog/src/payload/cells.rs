//! What the Arrow and Parquet formats share: a cell per feature and entity, which holds the value's bytes.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray, BinaryViewArray, StringViewArray};
use arrow_schema::{DataType, Schema};
use featureloop_common::words::{counted, quoted};
use featureloop_common::{Code, Error, Limits, Result};
use featureloop_values::Element;

use super::misfit;
use crate::Plan;
use crate::columns::{Columns, Target};

/// Writes the batches of one log's payloads into a decoder's columns.
pub(super) struct CellWriter<'a> {
    plan: &'a Plan,
    columns: &'a mut Columns,
    /// The log's rows before the current batch.
    done: usize,
    batch_rows: usize,
    /// The size of the log's cells so far. Nulls and repeats take no room in a payload, but do once decoded.
    size: usize,
}

impl<'a> CellWriter<'a> {
    pub fn new(plan: &'a Plan, columns: &'a mut Columns) -> Self {
        Self { plan, columns, done: 0, batch_rows: 0, size: 0 }
    }

    pub fn plan(&self) -> &'a Plan {
        self.plan
    }

    pub fn limits(&self) -> &'a Limits {
        &self.plan.options.limits
    }

    pub fn rows(&self) -> usize {
        self.done + self.batch_rows
    }

    /// Starts a batch. Each picked feature must then be written once.
    pub fn begin(&mut self, rows: usize) -> Result<()> {
        const ENTITY_ID_SIZE: usize = 16;
        let row_size = ENTITY_ID_SIZE + self.columns.slab.row_width() + self.columns.sized.len() * size_of::<i32>();
        self.grow(rows.saturating_mul(row_size))?;
        (self.done, self.batch_rows) = (self.rows(), rows);
        self.columns.slab.reserve(self.columns.rows() + self.done, rows);
        Ok(())
    }

    fn grow(&mut self, size: usize) -> Result<()> {
        self.size = self.size.saturating_add(size);
        self.limits().check_size("the decoded log", self.size)
    }

    /// Checks an index that a payload gives for the entity at `row` of the batch.
    pub fn feature_at(&self, index: i64, row: usize) -> Result<usize> {
        let count = self.plan.targets.len();
        usize::try_from(index).ok().filter(|&index| index < count).ok_or_else(|| {
            let reason =
                format!("the payload has a feature at index {index}, and the schema has {}", counted(count, "feature"));
            misfit(reason, self.done + row, None, 0)
        })
    }

    pub fn repeated(&self, feature: usize, row: usize) -> Error {
        let name = self.plan.features.features[feature].name.as_str();
        Error::new(Code::InvalidFormat, "the payload has two cells for the feature")
            .at(|place| (place.entity, place.feature) = (Some((self.done + row) as u64 + 1), Some(name.to_owned())))
    }

    /// Writes a feature of the current batch. `cell_of` gives a row's cell, which is empty for a null.
    #[inline]
    pub fn write<'c>(&mut self, feature: usize, cell_of: impl Fn(usize) -> &'c [u8]) -> Result<()> {
        let (plan, done, first_row) = (self.plan, self.done, self.columns.rows() + self.done);
        let fail = |row, reason| misfit(reason, done + row, Some(&plan.features.features[feature].name), 0);
        match plan.targets[feature] {
            None => Ok(()),
            Some(Target::Sized(index)) => (0..self.batch_rows).try_for_each(|row| {
                let cell = cell_of(row);
                self.grow(cell.len())?;
                self.columns.sized[index].push(cell).map_err(|error| fail(row, error.to_string()))
            }),
            Some(Target::Fixed(index)) => {
                let column = &mut self.columns.fixed[index];
                let (element, nulls) = (column.element, &mut column.nulls);
                let output = self.columns.slab.column_mut(column.slot, first_row..first_row + self.batch_rows);
                let on_null = |row| nulls.push(first_row + row);
                let copied = match element.width() {
                    1 => copy_cells::<1>(element, output, &cell_of, on_null),
                    2 => copy_cells::<2>(element, output, &cell_of, on_null),
                    4 => copy_cells::<4>(element, output, &cell_of, on_null),
                    _ => copy_cells::<8>(element, output, &cell_of, on_null),
                };
                copied.map_err(|row| {
                    let size = counted(cell_of(row).len(), "byte");
                    fail(row, format!("the cell has {size}, and {} takes {}", element.name(), element.width()))
                })
            }
        }
    }

    /// Writes a batch whose columns are features: `sources` gives, by feature, its column in `batch`.
    pub fn write_columns(&mut self, batch: &[ArrayRef], rows: usize, sources: &[Option<usize>]) -> Result<()> {
        self.begin(rows)?;
        for (feature, source) in sources.iter().enumerate() {
            let Some(source) = source else {
                self.write(feature, |_| &[])?;
                continue;
            };
            let cells = as_binary(&batch[*source], self.limits())?;
            if !self.copy_if_regular(feature, &cells) {
                self.write(feature, |row| cell(&cells, row))?;
            }
        }
        Ok(())
    }

    /// Scalar cells that all have the right width already are a column.
    fn copy_if_regular(&mut self, feature: usize, cells: &BinaryArray) -> bool {
        let Some(Target::Fixed(index)) = self.plan.targets[feature] else { return false };
        let column = &self.columns.fixed[index];
        let (offsets, width) = (cells.value_offsets(), column.element.width());
        let irregularity =
            offsets.iter().zip(&offsets[1..]).fold(0, |all, (start, end)| all | ((end - start) ^ width as i32));
        let is_regular = irregularity == 0 && cells.null_count() == 0;
        if is_regular {
            let first_row = self.columns.rows() + self.done;
            let bytes = &cells.value_data()[offsets[0] as usize..][..cells.len() * width];
            self.columns.slab.column_mut(column.slot, first_row..first_row + cells.len()).copy_from_slice(bytes);
        }
        is_regular
    }
}

/// Fails with the first row whose cell has the wrong width.
#[inline]
fn copy_cells<'c, const WIDTH: usize>(
    element: Element,
    output: &mut [u8],
    cell_of: impl Fn(usize) -> &'c [u8],
    mut on_null: impl FnMut(usize),
) -> Result<(), usize> {
    // The server pads some 16-bit floats to four bytes.
    let padded_width = if matches!(element, Element::Fp16 | Element::Bf16) { 4 } else { WIDTH };
    for (row, value) in output.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
        let cell = cell_of(row);
        match cell.first_chunk() {
            Some(bytes) if cell.len() == WIDTH || cell.len() == padded_width => *value = *bytes,
            None if cell.is_empty() => {
                *value = [0; WIDTH];
                on_null(row);
            }
            _ => return Err(row),
        }
    }
    Ok(())
}

#[inline]
pub(super) fn cell(cells: &BinaryArray, index: usize) -> &[u8] {
    if cells.is_null(index) { &[] } else { cells.value(index) }
}

pub(super) fn holds_bytes(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Binary | LargeBinary | BinaryView | Utf8 | LargeUtf8 | Utf8View | Null)
}

/// For an array that [`holds_bytes`].
pub(super) fn as_binary(array: &ArrayRef, limits: &Limits) -> Result<BinaryArray> {
    // Any number of views may share the same bytes.
    let views = (array.as_binary_view_opt().map(BinaryViewArray::views))
        .or_else(|| array.as_string_view_opt().map(StringViewArray::views));
    if let Some(views) = views {
        limits.check_size("the decoded log", views.iter().map(|&view| view as u32 as usize).sum())?;
    }
    match array.as_binary_opt() {
        Some(binary) => Ok(binary.clone()),
        None => Ok(arrow_cast::cast(array, &DataType::Binary).map_err(Error::internal)?.as_binary().clone()),
    }
}

/// How to read a payload whose columns are named by feature index.
#[derive(Default)]
pub(super) struct IndexedColumns {
    /// The payload's columns that hold picked features.
    pub projection: Vec<usize>,
    /// By feature, its place in `projection`.
    pub sources: Vec<Option<usize>>,
}

impl IndexedColumns {
    pub fn new(schema: &Schema, writer: &CellWriter) -> Result<Self> {
        let targets = &writer.plan.targets;
        let mut columns = Self { projection: Vec::new(), sources: vec![None; targets.len()] };
        for (position, field) in schema.fields().iter().enumerate() {
            let Some(index) = field.name().parse().ok().filter(|_| holds_bytes(field.data_type())) else {
                let (name, data_type) = (quoted(field.name()), field.data_type());
                let reason =
                    format!("the payload's column {name} ({data_type}) is not binary cells named by feature index");
                return Err(Error::new(Code::InvalidFormat, reason));
            };
            let feature = writer.feature_at(index, writer.batch_rows)?;
            if targets[feature].is_some() {
                if columns.sources[feature].replace(columns.projection.len()).is_some() {
                    return Err(writer.repeated(feature, writer.batch_rows));
                }
                columns.projection.push(position);
            }
        }
        Ok(columns)
    }
}
