//! Each way in which a log can be wrong, and what its error says.

mod support;

use std::sync::Arc;

use arrow_array::builder::BinaryViewBuilder;
use arrow_array::{ArrayRef, BinaryArray, RecordBatch};
use arrow_ipc::writer::StreamWriter;
use featureloop_common::{Code, Error, Limits};
use featureloop_mplog::DecodeOptions;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};
use support::{decode, field, log, sized};

fn failure(types: &[&str], bytes: &[u8]) -> Error {
    decode(types, bytes, &DecodeOptions::default()).unwrap_err()
}

fn row(cells: &[&[u8]]) -> Vec<u8> {
    [vec![1], cells.iter().flat_map(|cell| sized(cell)).collect()].concat()
}

#[test]
fn a_bad_cell_is_named_by_entity_feature_and_byte() {
    for (kind, cell, reason) in [
        ("STRING", &b"\xFF"[..], "not valid UTF-8"),
        ("FP32VECTOR", b"12345", "not a whole number"),
        ("STRINGVECTOR", b"a,\xC3", "not valid UTF-8"),
    ] {
        let error = failure(&["BYTES", kind], &log(2, &[row(&[b"", b""]), row(&[b"abc", cell])], 0));
        assert!(error.to_string().starts_with(r#"entity 2 ("e1"), feature "f1", byte 6: "#), "{error}");
        assert!(error.reason().contains(reason), "{error}");
    }
}

#[test]
fn a_character_split_over_two_cells_is_not_valid() {
    assert_eq!(failure(&["STRING"], &log(2, &[row(&[b"\xC3"]), row(&[b"\xA9"])], 0)).place().entity, Some(1));
}

#[test]
fn ids_and_rows_must_match_in_count() {
    for ids in [1, 3] {
        assert_eq!(failure(&["BYTES"], &log(ids, &[row(&[b""]), row(&[b""])], 0)).code(), Code::DecodeFailed);
    }
}

#[test]
fn what_is_no_envelope_is_refused() {
    let good = log(1, &[row(&[b""])], 0);
    let foreign_event = field(1, &field(4, &field(1, b"type.googleapis.com/Click")));
    let four_gib = b"\x2A\x80\x80\x80\x80\x10".to_vec();
    for (bytes, reason) in [
        (Vec::new(), "not an inference log"),
        (good.repeat(2), "several logs joined"),
        (foreign_event, "Click"),
        (four_gib, "past the end"),
        ([&b"\x18\x01"[..], &good].concat(), "field 3 has the wrong wire type"),
        ([field(4, b"\xFF"), field(5, &field(1, &row(&[b""])))].concat(), "not valid UTF-8"),
    ] {
        let error = failure(&["BYTES"], &bytes);
        assert!(error.code() == Code::InvalidProtobuf && error.reason().contains(reason), "{error}");
    }
}

#[test]
fn the_metadata_must_agree_with_the_payloads() {
    for (payloads, metadata, message) in [
        (vec![row(&[b""])], 0xC0, "reserved, but the payload is proto"),
        (vec![row(&[b""])], 33 << 2, "such as 33"),
        (vec![b"PAR1".to_vec()], 0, "proto, but the payload is parquet"),
        (vec![row(&[b""]), b"PAR1".to_vec()], 0, "payload 2 is parquet"),
        (vec![vec![0xFF; 9]], 0x40, "arrow payload is damaged"),
    ] {
        let error = failure(&["BYTES"], &log(0, &payloads, metadata));
        assert!(error.code() == Code::InvalidFormat && error.to_string().contains(message), "{error}");
    }
}

#[test]
fn decompression_stops_at_the_limit() {
    let options =
        DecodeOptions { limits: Limits { max_record_size: 1 << 20, ..Default::default() }, ..Default::default() };
    let zeros = vec![0; 600 << 10];
    let (with_size, without_size) =
        (zstd::bulk::compress(&zeros, 1).unwrap(), zstd::encode_all(&zeros[..], 1).unwrap());
    for bytes in [with_size.repeat(2), without_size.repeat(10_000), log(2, &[with_size.clone(), with_size.clone()], 0)]
    {
        assert_eq!(decode(&["BYTES"], &bytes, &options).unwrap_err().code(), Code::LimitExceeded);
    }
    assert!(failure(&["BYTES"], &with_size[..with_size.len() - 1]).reason().contains("cut short"));
}

fn parquet_of(batch: &RecordBatch, properties: WriterPropertiesBuilder) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn repeated_cells_are_held_to_the_limit_before_they_are_spelled_out() {
    const ROWS: usize = 1000;
    let limits = Limits { max_record_size: 1 << 20, ..Default::default() };
    let options = DecodeOptions { limits, ..Default::default() };
    // Of each 200 rows, `long` have the one long cell: first in a run, and then between others.
    for (long, fits) in [(20, true), (30, false)] {
        let is_long = |row: usize| row % 200 < long / 2 || (row % 200 >= 200 - long && row.is_multiple_of(2));
        let mut cells = BinaryViewBuilder::new().with_deduplicate_strings();
        (0..ROWS).for_each(|row| cells.append_value(vec![7; if is_long(row) { 8 << 10 } else { row % 7 }]));
        let batch = RecordBatch::try_from_iter([("0", Arc::new(cells.finish()) as ArrayRef)]).unwrap();
        let mut arrow = StreamWriter::try_new(Vec::new(), batch.schema_ref()).unwrap();
        arrow.write(&batch).unwrap();
        let payloads = [(arrow.into_inner().unwrap(), 0x40), (parquet_of(&batch, WriterProperties::builder()), 0x80)];
        for (payload, metadata) in payloads {
            // No number is that long, which would be the error once the cells had been made.
            let code = decode(&["FP32"], &log(ROWS, &[payload], metadata), &options).unwrap_err().code();
            assert_eq!(code, if fits { Code::DecodeFailed } else { Code::LimitExceeded });
        }
    }
    for (length, code) in [(1000, Code::DecodeFailed), (1100, Code::LimitExceeded)] {
        let cells = BinaryArray::from_iter_values((0..ROWS).map(|row| vec![7; length + row % 13]));
        let batch = RecordBatch::try_from_iter([("0", Arc::new(cells) as ArrayRef)]).unwrap();
        let properties = WriterProperties::builder().set_dictionary_enabled(false);
        let payload = parquet_of(&batch, properties.set_encoding(Encoding::DELTA_BYTE_ARRAY));
        assert_eq!(decode(&["FP32"], &log(ROWS, &[payload], 0x80), &options).unwrap_err().code(), code);
    }
}

#[test]
fn a_parquet_page_is_held_to_the_limit_and_to_its_own_claim() {
    let cells: ArrayRef = Arc::new(BinaryArray::from_iter_values([vec![7; 3 << 20]]));
    let batch = RecordBatch::try_from_iter([("0", cells)]).unwrap();
    let written = |properties: WriterPropertiesBuilder| parquet_of(&batch, properties.set_dictionary_enabled(false));
    for codec in [Compression::GZIP(Default::default()), Compression::BROTLI(Default::default()), Compression::SNAPPY] {
        let mut payload = written(WriterProperties::builder().set_compression(codec));
        assert_eq!(decode(&["BYTES"], &log(1, &[payload.clone()], 0x80), &Default::default()).unwrap().num_rows(), 1);
        // The last byte of the first page's size, after `PAR1`, the page's type and the field's head.
        payload[10] = 0x7F;
        let limits = Limits { max_record_size: 8 << 20, ..Default::default() };
        let options = DecodeOptions { limits, ..Default::default() };
        let error = decode(&["BYTES"], &log(1, &[payload.clone()], 0x80), &options).unwrap_err();
        assert_eq!(error.code(), Code::LimitExceeded, "{error}");
        payload[10] = 0x01;
        let error = failure(&["BYTES"], &log(1, &[payload], 0x80));
        assert!(codec == Compression::SNAPPY || error.reason().contains("larger than it claims"), "{error}");
    }
    for (encoding, runs) in [(Encoding::DELTA_LENGTH_BYTE_ARRAY, 1), (Encoding::DELTA_BYTE_ARRAY, 2)] {
        let sound = written(WriterProperties::builder().set_encoding(encoding));
        assert!(decode(&["BYTES"], &log(1, std::slice::from_ref(&sound), 0x80), &Default::default()).is_ok());
        // Blocks of 128 in 4 miniblocks, and a count of 1, which becomes 2^42.
        let header = memchr::memmem::find_iter(&sound, b"\x80\x01\x04\x01").nth(runs - 1).unwrap();
        let mut payload = sound.clone();
        payload[header + 3..][..7].copy_from_slice(b"\x80\x80\x80\x80\x80\x80\x01");
        assert!(failure(&["BYTES"], &log(1, &[payload], 0x80)).reason().contains("more cells than its header"));
    }
}
