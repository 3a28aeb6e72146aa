//! As much of Parquet's encodings as tells how large a page's cells are. Each reader stops where its bytes do.

use featureloop_common::wire::{signed_varint, varint};

/// Of cells in the `PLAIN` encoding.
pub(super) fn lengths_of(mut bytes: &[u8]) -> Vec<u32> {
    let next = || {
        let length = u32::from_le_bytes(*bytes.first_chunk()?);
        bytes = bytes[4..].get(length as usize..)?;
        Some(length)
    };
    std::iter::from_fn(next).collect()
}

/// Gives `visit` the first `count` indexes of the `RLE_DICTIONARY` encoding, each with the times that it comes in a row.
pub(super) fn visit_indexes(mut bytes: &[u8], mut count: usize, mut visit: impl FnMut(usize, usize)) -> Option<()> {
    let width = usize::from(*bytes.split_off_first()?);
    while count > 0 {
        let head = varint(&mut bytes).ok()?;
        let (is_packed, length) = (head & 1 == 1, usize::try_from(head >> 1).ok()?);
        let taken = count.min(if is_packed { length.saturating_mul(8) } else { length });
        if is_packed {
            (0..taken).for_each(|position| visit(unpack(bytes, position, width) as usize, 1));
        } else {
            visit(unpack(bytes, 0, width.next_multiple_of(8)) as usize, taken);
        }
        bytes.split_off(..if is_packed { length.checked_mul(width)? } else { width.div_ceil(8) })?;
        count -= taken;
    }
    Some(())
}

/// Integers in the `DELTA_BINARY_PACKED` encoding.
pub(super) struct DeltaRun {
    block_size: u64,
    miniblocks: u64,
    pub count: u64,
    first: i32,
}

impl DeltaRun {
    pub fn take_header(bytes: &mut &[u8]) -> Option<Self> {
        let [block_size, miniblocks, count] = [(); 3].map(|()| varint(bytes).ok());
        Some(Self {
            block_size: block_size?,
            miniblocks: miniblocks?,
            count: count?,
            first: signed_varint(bytes).ok()? as i32,
        })
    }

    /// Takes the blocks that follow the header.
    pub fn visit(&self, bytes: &mut &[u8], mut visit: impl FnMut(i32)) -> Option<()> {
        let per_miniblock = self.block_size.checked_div(self.miniblocks)?;
        let (mut value, mut left) = (self.first, self.count.saturating_sub(1));
        visit(value);
        while left > 0 {
            let least_step = signed_varint(bytes).ok()? as i32;
            for &width in bytes.split_off(..self.miniblocks as usize)? {
                for position in 0..left.min(per_miniblock) as usize {
                    value = value.wrapping_add(least_step).wrapping_add(unpack(bytes, position, width.into()) as i32);
                    visit(value);
                }
                if left > 0 {
                    bytes.split_off(..(per_miniblock.checked_mul(width.into())? / 8) as usize)?;
                }
                left = left.saturating_sub(per_miniblock);
            }
        }
        Some(())
    }
}

/// The number at `position` among those of `width` bits. Bits past the end are zeros.
fn unpack(bytes: &[u8], position: usize, width: usize) -> u32 {
    let first_bit = position * width;
    let covering = bytes.iter().skip(first_bit / 8).take(5);
    let word = covering.rfold(0, |word, &byte| word << 8 | u64::from(byte));
    (word >> (first_bit % 8) & ((1 << width.min(32)) - 1)) as u32
}
