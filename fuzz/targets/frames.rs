//! A `.log` file.

#![no_main]

use featureloop_fuzz::LIMITS;
use featureloop_mplog::FrameReader;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let mut frames = FrameReader::new(file, LIMITS);
    while let Ok(Some(frame)) = frames.next_frame() {
        for record in &frame.records {
            assert!(frame.split(record).1.len() <= frame.bytes(record).len());
        }
    }
});
