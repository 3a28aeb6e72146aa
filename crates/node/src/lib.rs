//! The Node.js addon: glue only. `src/native.ts` declares what it exports. Python reaches the same jobs through [`c_entry`].
//!
//! Options come as JSON text, and data as bytes. A failure goes back as a value, the JSON text of an error, from which
//! TypeScript makes the typed error; nothing here throws for bad input.

// napi registers nothing in a test build, where all of this would be dead code; ava tests it through Node.
#![cfg(not(test))]

mod allocator;
mod boundary;
mod c_entry;
mod decoder;
mod job;
mod jobs;
mod kafka;
mod log;
mod proto;
mod running;
mod sketch;
mod storage;
mod text;

use std::sync::Once;

#[napi_derive::napi]
pub fn set_up() {
    static SET_UP: Once = Once::new();
    SET_UP.call_once(|| {
        // Every panic is caught and becomes an error, so the default hook would only write noise to the host's stderr.
        std::panic::set_hook(Box::new(|_| {}));
        allocator::keep_freed_pages_longer();
    });
}
