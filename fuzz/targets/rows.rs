//! Packed rows of any schema: a count of types, the types, and then the rows, with 0xA5 between them.

#![no_main]

use featureloop_fuzz::{decode, log_of, types_of};
use featureloop_mplog::Format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&count, rest)) = bytes.split_first() else { return };
    let Some((picks, rows)) = rest.split_at_checked(usize::from(count % 8) + 1) else { return };
    let rows: Vec<&[u8]> = rows.split(|&byte| byte == 0xA5).collect();
    decode(&log_of(&rows), &types_of(picks), Some(Format::Proto));
});
