//! A sketch's bytes. One that opens must answer, merge, and open again.

#![no_main]

use featureloop_consistency::sketch::Sketch;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut sketch) = Sketch::from_bytes(bytes) else { return };
    sketch.quantiles(&[0.0, 0.5, 1.0], true);
    sketch.rank(1.0, false);
    sketch.rank_error(0.5);
    if sketch.merge(&sketch.clone()).is_ok() {
        sketch.add_all(&[1.0, 2.0, 3.0]);
        Sketch::from_bytes(&sketch.to_bytes()).expect("what we write, we read");
    }
});
