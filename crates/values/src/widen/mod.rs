//! Whole columns of logged bytes to Arrow buffers, with vector instructions chosen at run time.
//!
//! A vector kernel converts whole blocks and says how many bytes it read; the portable code does the rest.

#[cfg(target_arch = "x86_64")]
#[path = "avx2.rs"]
mod vector;
#[cfg(target_arch = "aarch64")]
#[path = "neon.rs"]
mod vector;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod vector {
    pub(super) fn convert_blocks(_: super::Conversion, _: &[u8], _: &mut [u8]) -> usize {
        0
    }
}

use half::f16;

use crate::fp8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conversion {
    Copy,
    /// One byte a value, of which non-zero is true, to one bit a value.
    PackBools,
    WidenFp8E4M3,
    WidenFp8E5M2,
    WidenFp16,
    WidenBf16,
}

impl Conversion {
    #[inline]
    pub fn output_len(self, input_len: usize) -> usize {
        match self {
            Self::Copy => input_len,
            Self::PackBools => input_len.div_ceil(8),
            Self::WidenFp8E4M3 | Self::WidenFp8E5M2 => input_len * 4,
            Self::WidenFp16 | Self::WidenBf16 => input_len * 2,
        }
    }

    /// Overwrites all of `output`, which has [`Conversion::output_len`] bytes.
    #[inline]
    pub fn apply(self, input: &[u8], output: &mut [u8]) {
        assert_eq!(output.len(), self.output_len(input.len()));
        let done = if self == Self::Copy { 0 } else { vector::convert_blocks(self, input, output) };
        self.apply_portably(&input[done..], &mut output[self.output_len(done)..]);
    }

    #[inline]
    fn apply_portably(self, input: &[u8], output: &mut [u8]) {
        match self {
            Self::Copy => output.copy_from_slice(input),
            Self::PackBools => {
                for (bits, bools) in output.iter_mut().zip(input.chunks(8)) {
                    *bits = bools.iter().rev().fold(0, |bits, &value| bits << 1 | u8::from(value != 0));
                }
            }
            Self::WidenFp8E4M3 => widen(input, output, |[code]| fp8::E4M3.values[usize::from(code)]),
            Self::WidenFp8E5M2 => widen(input, output, |[code]| fp8::E5M2.values[usize::from(code)]),
            Self::WidenFp16 => widen(input, output, |code| f16::from_le_bytes(code).to_f32_const()),
            Self::WidenBf16 => widen(input, output, |[low, high]| f32::from_le_bytes([0, 0, low, high])),
        }
    }
}

#[inline]
fn widen<const WIDTH: usize>(input: &[u8], output: &mut [u8], value_of: impl Fn([u8; WIDTH]) -> f32) {
    for (float, &code) in output.as_chunks_mut().0.iter_mut().zip(input.as_chunks().0) {
        *float = value_of(code).to_le_bytes();
    }
}

/// Runs `convert` on each whole block, and gives the count of input bytes that it covered.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
fn for_each_block<const INPUT: usize, const OUTPUT: usize>(
    input: &[u8],
    output: &mut [u8],
    convert: impl Fn([u8; INPUT]) -> [u8; OUTPUT],
) -> usize {
    let (blocks, _) = input.as_chunks();
    for (converted, &block) in output.as_chunks_mut().0.iter_mut().zip(blocks) {
        *converted = convert(block);
    }
    blocks.len() * INPUT
}

#[cfg(test)]
mod tests;
