//! AVX2 and F16C kernels.
//!
//! Sound because the kernels run only after the processor has reported both features, and because they touch no
//! pointers: blocks arrive and leave as byte arrays, and any bits are valid in those and in vector registers.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Conversion, for_each_block};

pub(super) fn convert_blocks(conversion: Conversion, input: &[u8], output: &mut [u8]) -> usize {
    if !(is_x86_feature_detected!("avx2") && is_x86_feature_detected!("f16c")) {
        return 0;
    }
    // SAFETY: both features were just detected.
    unsafe { convert(conversion, input, output) }
}

#[target_feature(enable = "avx2,f16c")]
fn convert(conversion: Conversion, input: &[u8], output: &mut [u8]) -> usize {
    match conversion {
        Conversion::PackBools => for_each_block(input, output, |bools: [u8; 32]| {
            // SAFETY: see the module's comment.
            let bools = unsafe { transmute::<[u8; 32], __m256i>(bools) };
            (!_mm256_movemask_epi8(_mm256_cmpeq_epi8(bools, _mm256_setzero_si256()))).to_le_bytes()
        }),
        Conversion::WidenFp16 => for_each_block(input, output, |halves: [u8; 16]| {
            // SAFETY: see the module's comment.
            unsafe { transmute::<__m256, [u8; 32]>(_mm256_cvtph_ps(transmute::<[u8; 16], __m128i>(halves))) }
        }),
        // A table look-up or a shift, which the portable loops already do at the speed of memory.
        Conversion::Copy | Conversion::WidenFp8E4M3 | Conversion::WidenFp8E5M2 | Conversion::WidenBf16 => 0,
    }
}
