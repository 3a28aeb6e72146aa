//! Joins encoded fields into messages.

use arrow_array::{Array, BinaryArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use featureloop_common::wire::{short_varint, write_varint};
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
    /// The tag of one value, as a short varint.
    value_tag: (u64, usize),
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
            value_tag: short_varint(u64::from(field.number) << 3 | field.wire_type as u64),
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
            Encoded::Numbers(numbers, _) => {
                let number = numbers[index];
                let value = match self.wire_type {
                    WireType::Fixed32 => (number, 4),
                    WireType::Fixed64 => (number, 8),
                    _ if number < 1 << 56 => short_varint(number),
                    _ => {
                        self.write_tagged((0, 0), false, out);
                        return write_varint(number, out);
                    }
                };
                self.write_tagged(value, number == 0 && self.skips_default, out);
            }
            Encoded::Cells(cells) if self.wire_type == WireType::Group => {
                self.write_tagged((0, 0), false, out);
                out.extend_from_slice(cells.value(index));
                write_varint(self.tag | GROUP_END, out);
            }
            Encoded::Cells(cells) => {
                let cell = cells.value(index);
                self.write_tagged(short_varint(cell.len() as u64), cell.is_empty() && self.skips_default, out);
                out.extend_from_slice(cell);
            }
            Encoded::Absent => {}
        }
    }

    /// Writes the tag and the low bytes of a word. It writes whole words and takes back the excess, since branches on
    /// lengths and on defaults would be mispredicted.
    #[inline(always)]
    fn write_tagged(&self, (word, len): (u64, usize), is_left_out: bool, out: &mut Vec<u8>) {
        let ((tag, tag_len), start) = (self.value_tag, out.len());
        out.extend_from_slice(&u128::from(tag).to_le_bytes());
        out[start + tag_len..][..8].copy_from_slice(&word.to_le_bytes());
        out.truncate(start + usize::from(!is_left_out) * (tag_len + len));
    }

    fn write_packed(&self, numbers: &[u64], out: &mut Vec<u8>) {
        write_varint(self.tag | WireType::Sized as u64, out);
        match self.wire_type {
            WireType::Fixed32 => {
                write_varint(4 * numbers.len() as u64, out);
                write_fixed(numbers, |number| (number as u32).to_le_bytes(), out);
            }
            WireType::Fixed64 => {
                write_varint(8 * numbers.len() as u64, out);
                write_fixed(numbers, u64::to_le_bytes, out);
            }
            _ => {
                write_varint(numbers.iter().map(|number| u64::from((number | 1).ilog2() / 7 + 1)).sum(), out);
                numbers.iter().for_each(|&number| write_varint(number, out));
            }
        }
    }
}

fn write_fixed<const WIDTH: usize>(numbers: &[u64], bytes_of: impl Fn(u64) -> [u8; WIDTH], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + WIDTH * numbers.len(), 0);
    out[start..].as_chunks_mut().0.iter_mut().zip(numbers).for_each(|(bytes, &number)| *bytes = bytes_of(number));
}
