//! `.log` files, whole and damaged.

mod support;

use featureloop_common::Limits;
use featureloop_mplog::{Frame, FrameReader};
use proptest::prelude::*;
use support::{field, log, seeded};

const CAPACITY: usize = 1000;
const TIME: u64 = 1_755_248_400_000_000_000;

fn record(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn frame(valid: &[u8]) -> Vec<u8> {
    let mut bytes = [&(CAPACITY as u32).to_le_bytes(), &(valid.len() as u32).to_le_bytes(), valid].concat();
    // The server reuses its buffers, so padding holds old bytes.
    bytes.resize(CAPACITY, 0xAB);
    bytes
}

/// Four frames, whose records are "a" to "d".
fn file() -> Vec<u8> {
    [b"a", b"b", b"c", b"d"].into_iter().flat_map(|name| frame(&record(name))).collect()
}

fn read(bytes: &[u8]) -> Vec<Frame> {
    let mut reader = FrameReader::new(bytes, Limits { max_record_size: 1 << 20, ..Default::default() });
    std::iter::from_fn(|| reader.next_frame().unwrap()).collect()
}

/// The records' bytes, with `!` for each damaged stretch.
fn outline(bytes: &[u8]) -> String {
    let outline_frame = |frame: &Frame| {
        let records = frame.records.iter().map(|record| String::from_utf8_lossy(frame.bytes(record)).into_owned());
        records.chain(frame.damage.as_ref().map(|_| "!".to_owned())).collect::<String>()
    };
    read(bytes).iter().map(outline_frame).collect()
}

#[test]
fn padding_and_empty_frames_are_passed_over() {
    let padded = frame(&[record(b"a"), record(b""), record(b"b"), vec![0; 3]].concat());
    assert_eq!(outline(&[frame(b""), padded, vec![0; 2500]].concat()), "ab");
}

#[test]
fn a_last_frame_may_lose_its_padding_but_not_its_records() {
    assert_eq!(outline(&file()[..3 * CAPACITY + 13]), "abcd");
    assert_eq!(outline(&file()[..3 * CAPACITY + 12]), "abc!");
    assert_eq!(outline(&file()[..3 * CAPACITY + 5]), "abc!");
}

#[test]
fn reading_resumes_at_the_next_frame() {
    for (at, word, expected) in [
        (0, u32::MAX, "!bcd"),
        (0, 3 * CAPACITY as u32, "!bcd"),
        (4, 5000, "!bcd"),
        (8, 99, "!bcd"),
        (CAPACITY, 0, "a!cd"),
        (CAPACITY, 2 * CAPACITY as u32, "a!cd"),
        // The records of a frame whose capacity is too small are sound; its padding is not a frame.
        (CAPACITY, 500, "ab!cd"),
        (3 * CAPACITY, 7, "abc!"),
    ] {
        let mut bytes = file();
        bytes[at..at + 4].copy_from_slice(&word.to_le_bytes());
        assert_eq!(outline(&bytes), expected, "{word} at {at}");
    }
}

#[test]
fn a_log_that_starts_like_a_time_is_not_taken_for_one() {
    let untimed = [field(1, b"u1234"), field(3, b"ranker-ten"), field(4, b"e")].concat();
    assert_eq!(u64::from_le_bytes(untimed[..8].try_into().unwrap()) >> 56, 0x1A);
    // A time whose first byte is the tag of a user id.
    let (time, timed) = (TIME & !0xFF | 0x0A, log(1, &[], 0));
    let frames = read(&frame(&[record(&untimed), record(&[&time.to_le_bytes()[..], &timed].concat())].concat()));
    let split: Vec<_> = frames[0].records.iter().map(|record| frames[0].split(record)).collect();
    assert_eq!(split, [(None, &untimed[..]), (Some(time as i64), &timed[..])]);
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn damage_to_one_header_never_loses_a_record_unreported(victim in 0..4usize, offset in 0..12usize, byte: u8) {
        let mut bytes = file();
        bytes[victim * CAPACITY + offset] = byte;
        let outline = outline(&bytes);
        for (index, name) in "abcd".chars().enumerate() {
            // With a smaller count of valid bytes, a frame is as sound as an empty one.
            let is_excused = index == victim && (outline.contains('!') || offset == 4);
            prop_assert!(outline.contains(name) || is_excused, "{outline}");
        }
    }
}
