//! The Arrow payload of a log. The seeds have these types.

#![no_main]

use featureloop_fuzz::{allow_caught_panics, decode, log_of};
use featureloop_mplog::Format;

libfuzzer_sys::fuzz_target!(init: allow_caught_panics(), |payload: &[u8]| {
    decode(&log_of(&[payload]), &["FP32", "STRING", "INT64"], Some(Format::Arrow));
});
