//! What the targets share: small limits, an allocator that enforces them, and a way to decode a log.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;

use featureloop_common::Limits;
use featureloop_common::wire::write_sized;
use featureloop_mplog::{DecodeOptions, Decoder, FeatureSchema, Format, LogReader, Plan};
use featureloop_values::FeatureType;

pub const LIMITS: Limits = Limits { max_record_size: 1 << 20, max_depth: 100, max_features: 1000 };
/// A value may take several times the room of its bytes, and nothing may take more.
const LARGEST_ALLOCATION: usize = 128 * LIMITS.max_record_size;

struct Capped;

#[global_allocator]
static ALLOCATOR: Capped = Capped;

// SAFETY: it hands every call to the system's allocator, or ends the process.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on. A null pointer aborts, with the size.
        if layout.size() > LARGEST_ALLOCATION { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Arrow's and Parquet's readers panic on some damaged input, which the kernel catches. One that it lets out still counts.
pub fn allow_caught_panics() {
    std::panic::set_hook(Box::new(|_| {}));
}

/// Each byte picks a type.
pub fn types_of(picks: &[u8]) -> Vec<String> {
    let all: Vec<FeatureType> = FeatureType::all().collect();
    picks.iter().map(|&pick| all[usize::from(pick) % all.len()].to_string()).collect()
}

pub fn log_of(payloads: &[&[u8]]) -> Vec<u8> {
    let mut log = Vec::new();
    for payload in payloads {
        let mut entry = Vec::new();
        write_sized(1, payload, &mut entry);
        write_sized(5, &entry, &mut log);
    }
    log
}

pub fn decode(log: &[u8], types: &[impl AsRef<str>], format: Option<Format>) {
    let options = DecodeOptions { format, limits: LIMITS, ..DecodeOptions::default() };
    let names: Vec<String> = (0..types.len()).map(|index| format!("f{index}")).collect();
    let entries = names.iter().zip(types).map(|(name, kind)| (name.as_str(), kind.as_ref()));
    let Ok(schema) = FeatureSchema::new(entries, &options) else { return };
    let (mut reader, mut decoder) = (LogReader::new(&options), Decoder::new(Arc::new(Plan::new(&schema, &options))));
    let Ok(log) = reader.read(log) else { return };
    _ = log.entity_count(&LIMITS);
    let rows = decoder.decode(&log).unwrap_or(0);
    let batch = decoder.flush().expect("what was decoded makes a batch");
    assert_eq!(batch.num_rows(), rows);
    batch.columns().iter().for_each(|column| column.to_data().validate_full().expect("each column is valid"));
}
