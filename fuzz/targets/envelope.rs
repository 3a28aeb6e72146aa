//! A whole log: its envelope, Kafka's wrapping, its metadata and its compression.

#![no_main]

libfuzzer_sys::fuzz_target!(init: featureloop_fuzz::allow_caught_panics(), |log: &[u8]| {
    featureloop_fuzz::decode(log, &["FP32", "STRING", "INT64"], None);
});
