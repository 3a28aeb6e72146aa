//! Hints that bring memory into the cache before it is needed.
//!
//! Sound because a prefetch is only a hint: it reads nothing that the program can see, and faults on no address.
#![allow(unsafe_code)]

pub const CACHE_LINE: usize = 64;

/// Starts loading all of `bytes`.
#[inline(always)]
pub fn prefetch_all(bytes: &[u8]) {
    bytes.chunks(CACHE_LINE).for_each(|line| prefetch(line.as_ptr()));
}

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch(address: *const u8) {
    // SAFETY: see the module's comment; SSE is part of every x86-64 processor.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: see the module's comment.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
