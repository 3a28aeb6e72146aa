//! NEON kernels.
//!
//! Sound because the kernels run only after the processor has reported NEON, and because they touch no pointers:
//! blocks arrive and leave as byte arrays, and any bits are valid in those and in vector registers.
#![allow(unsafe_code)]

use std::arch::aarch64::*;
use std::arch::{asm, is_aarch64_feature_detected};
use std::mem::transmute;

use super::{Conversion, for_each_block};

pub(super) fn convert_blocks(conversion: Conversion, input: &[u8], output: &mut [u8]) -> usize {
    if !is_aarch64_feature_detected!("neon") {
        return 0;
    }
    // SAFETY: the feature was just detected.
    unsafe { convert(conversion, input, output) }
}

#[target_feature(enable = "neon")]
unsafe fn convert(conversion: Conversion, input: &[u8], output: &mut [u8]) -> usize {
    match conversion {
        // SAFETY: see the module's comment.
        Conversion::PackBools => for_each_block(input, output, |bools: [u8; 16]| unsafe {
            let weights = transmute::<[u8; 16], uint8x16_t>([1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128]);
            let bools = transmute::<[u8; 16], uint8x16_t>(bools);
            let bits = vandq_u8(vtstq_u8(bools, bools), weights);
            [vaddv_u8(vget_low_u8(bits)), vaddv_u8(vget_high_u8(bits))]
        }),
        // SAFETY: see the module's comment; the instructions read and write the named registers only.
        Conversion::WidenFp16 => for_each_block(input, output, |halves: [u8; 16]| unsafe {
            let (low, high): (float32x4_t, float32x4_t);
            // The intrinsics for halves need a newer Rust than the oldest that we support.
            asm!(
                "fcvtl {low:v}.4s, {halves:v}.4h",
                "fcvtl2 {high:v}.4s, {halves:v}.8h",
                halves = in(vreg) transmute::<[u8; 16], uint8x16_t>(halves),
                low = out(vreg) low,
                high = out(vreg) high,
                options(pure, nomem, nostack),
            );
            transmute::<[float32x4_t; 2], [u8; 32]>([low, high])
        }),
        // A table look-up or a shift, which the portable loops already do at the speed of memory.
        Conversion::Copy | Conversion::WidenFp8E4M3 | Conversion::WidenFp8E5M2 | Conversion::WidenBf16 => 0,
    }
}
