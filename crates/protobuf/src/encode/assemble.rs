//! Joins encoded fields into messages.

use arrow_array::{Array, BinaryArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use featureloop_common::wire::{write_sized, write_varint};
use featureloop_common::{Code, Error, Result};

use super::Encoded;
use crate::plan::{FieldPlan, Shape};
use crate::scalar::WireType;

const GROUP_END: u64 = 4;

/// One field of all messages.
pub(super) struct Part<'a> {
    pub field: &'a FieldPlan,
    pub values: Encoded,
    /// For a repeated field, where each row's items lie among the values.
    pub offsets: Option<OffsetBuffer<i32>>,
}

pub(super) fn assemble(
    parts: &[Part],
    unknown_fields: Option<&BinaryArray>,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<BinaryArray> {
    let writers: Vec<Writer> =
        parts.iter().filter(|part| !matches!(part.values, Encoded::Absent)).map(Writer::new).collect();
    let mut bytes = Vec::with_capacity(writers.iter().map(Writer::size_estimate).sum());
    let mut ends = Vec::with_capacity(rows + 1);
    ends.push(0);
    for row in 0..rows {
        for writer in &writers {
            writer.write_row(row, &mut bytes);
        }
        if let Some(unknown_fields) = unknown_fields.filter(|cells| cells.is_valid(row)) {
            bytes.extend_from_slice(unknown_fields.value(row));
        }
        ends.push(bytes.len() as i32);
    }
    if i32::try_from(bytes.len()).is_err() {
        return Err(Error::new(Code::LimitExceeded, "a batch of messages passes 2 GiB"));
    }
    Ok(BinaryArray::new(OffsetBuffer::new(ends.into()), bytes.into(), nulls))
}

struct Writer<'a> {
    values: &'a Encoded,
    offsets: Option<&'a [i32]>,
    wire_type: WireType,
    /// Without its wire type.
    tag: u64,
    is_packed: bool,
    skips_default: bool,
}

impl<'a> Writer<'a> {
    fn new(Part { field, values, offsets }: &'a Part) -> Self {
        Self {
            values,
            offsets: offsets.as_deref(),
            wire_type: field.wire_type,
            tag: u64::from(field.number) << 3,
            is_packed: field.is_packed,
            skips_default: field.shape == Shape::Implicit,
        }
    }

    fn size_estimate(&self) -> usize {
        match self.values {
            Encoded::Absent => 0,
            Encoded::Numbers(numbers, _) => numbers.len() * if self.wire_type == WireType::Fixed64 { 10 } else { 6 },
            Encoded::Cells(cells) => {
                4 * cells.len() + (cells.value_offsets()[cells.len()] - cells.value_offsets()[0]) as usize
            }
        }
    }

    #[inline(always)]
    fn write_row(&self, row: usize, out: &mut Vec<u8>) {
        let Some(offsets) = self.offsets else {
            if self.values.is_valid(row) {
                self.write_value(row, out);
            }
            return;
        };
        let items = offsets[row] as usize..offsets[row + 1] as usize;
        match self.values {
            Encoded::Numbers(numbers, _) if self.is_packed && !items.is_empty() => {
                self.write_packed(&numbers[items], out)
            }
            _ => items.for_each(|index| self.write_value(index, out)),
        }
    }

    #[inline(always)]
    fn write_value(&self, index: usize, out: &mut Vec<u8>) {
        match self.values {
            Encoded::Numbers(numbers, _) if numbers[index] != 0 || !self.skips_default => {
                write_varint(self.tag | self.wire_type as u64, out);
                match self.wire_type {
                    WireType::Fixed32 => out.extend_from_slice(&(numbers[index] as u32).to_le_bytes()),
                    WireType::Fixed64 => out.extend_from_slice(&numbers[index].to_le_bytes()),
                    _ => write_varint(numbers[index], out),
                }
            }
            Encoded::Cells(cells) if cells.value_length(index) != 0 || !self.skips_default => {
                write_varint(self.tag | self.wire_type as u64, out);
                if self.wire_type == WireType::Group {
                    out.extend_from_slice(cells.value(index));
                    write_varint(self.tag | GROUP_END, out);
                } else {
                    write_sized(cells.value(index), out);
                }
            }
            _ => {}
        }
    }

    fn write_packed(&self, numbers: &[u64], out: &mut Vec<u8>) {
        write_varint(self.tag | WireType::Sized as u64, out);
        match self.wire_type {
            WireType::Fixed32 => {
                write_varint(4 * numbers.len() as u64, out);
                out.extend(numbers.iter().flat_map(|&number| (number as u32).to_le_bytes()));
            }
            WireType::Fixed64 => {
                write_varint(8 * numbers.len() as u64, out);
                out.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
            }
            _ => {
                write_varint(numbers.iter().map(|number| u64::from((number | 1).ilog2() / 7 + 1)).sum(), out);
                numbers.iter().for_each(|&number| write_varint(number, out));
            }
        }
    }
}
