//! The wire format of a message with every kind of field. What decodes must encode.

#![no_main]

use std::sync::LazyLock;

use featureloop_fuzz::LIMITS;
use featureloop_protobuf::{Converter, ConverterOptions, Direction, NoCustom, compile};

const SOURCE: &str = r#"
syntax = "proto2";
import "google/protobuf/any.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message All {
  enum Kind { A = 0; B = 1; }
  optional sint64 number = 1;
  repeated uint32 counts = 2 [packed = true];
  repeated double reals = 3;
  optional string text = 4;
  repeated bytes blobs = 5;
  repeated Kind kinds = 6;
  repeated All children = 7;
  map<string, All> named = 8;
  optional group Part = 9 { optional fixed32 size = 1; }
  oneof either { bool flag = 10; google.protobuf.Timestamp at = 11; }
  optional google.protobuf.Duration length = 12;
  optional google.protobuf.Value json = 13;
  optional google.protobuf.Any any = 14;
  optional google.protobuf.FloatValue maybe = 15;
}"#;

static CONVERTERS: LazyLock<[Converter; 2]> = LazyLock::new(|| {
    let options =
        ConverterOptions { message: "All".into(), keep_unknown_fields: true, limits: LIMITS, ..Default::default() };
    let pool = compile("all.proto", SOURCE.into(), |_| Ok(None), &LIMITS).unwrap();
    [Direction::Decode, Direction::Encode].map(|direction| Converter::new(&pool, direction, options.clone()).unwrap())
});

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    let [decoder, encoder] = &*CONVERTERS;
    let decoded = decoder.decode(&[message, b"\x08\x01"], None, &NoCustom).expect("a bad message is a fault");
    assert!(decoded.faults.iter().all(|fault| fault.row == 0));
    decoded.array.to_data().validate_full().expect("the column is valid");
    if decoded.faults.is_empty() {
        encoder.encode(&decoded.array, &NoCustom).expect("a bad value is a fault");
    }
});
