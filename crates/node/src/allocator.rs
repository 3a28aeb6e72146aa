//! Column buffers are large and short-lived; the system allocator would map and unmap each of them.

// It declares one function of the mimalloc that is linked in, which takes any arguments.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_long};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, for which the bindings have no name.
const PURGE_DELAY: c_int = 15;

unsafe extern "C" {
    safe fn mi_option_set_default(option: c_int, value: c_long);
}

/// By default freed pages go back to the system within 10 ms, and the next batch has to fault them in again.
pub fn keep_freed_pages_longer() {
    mi_option_set_default(PURGE_DELAY, 100);
}
