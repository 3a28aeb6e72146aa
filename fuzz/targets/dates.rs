//! Dates and times as text. The parser is included by its path, which spares building all of `tables`.

#![no_main]

#[allow(dead_code)]
#[path = "../../crates/tables/src/text/time.rs"]
mod time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum DateOrder {
    Dmy,
    Mdy,
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    for (order, is_known) in [(DateOrder::Dmy, true), (DateOrder::Mdy, false)] {
        let Some(written) = time::parse(text, order, is_known) else { continue };
        _ = written.instant(chrono_tz::America::Sao_Paulo);
    }
});
