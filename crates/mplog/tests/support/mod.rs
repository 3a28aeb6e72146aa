//! Logs written byte by byte, apart from the crate's own encoder.
#![allow(dead_code)]

use std::sync::Arc;

use arrow_array::RecordBatch;
use featureloop_common::Result;
use featureloop_mplog::{DecodeOptions, Decoder, FeatureSchema, LogReader, Plan};
use proptest::test_runner::{Config, RngSeed};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn field(number: u8, value: &[u8]) -> Vec<u8> {
    let mut bytes = vec![number << 3 | 2];
    prost::encode_length_delimiter(value.len(), &mut bytes).unwrap();
    bytes.extend(value);
    bytes
}

pub fn sized(cell: &[u8]) -> Vec<u8> {
    [&(cell.len() as u16).to_le_bytes(), cell].concat()
}

/// A log of the model "m" with the ids "e0", "e1" and so on.
pub fn log(ids: usize, payloads: &[Vec<u8>], metadata: u8) -> Vec<u8> {
    let ids = (0..ids).flat_map(|index| field(4, format!("e{index}").as_bytes()));
    let payloads = payloads.iter().flat_map(|payload| field(5, &field(1, payload)));
    field(3, b"m").into_iter().chain(ids).chain(payloads).chain(field(6, &[metadata])).collect()
}

/// Features named "f0", "f1" and so on.
pub fn schema(types: &[impl ToString], options: &DecodeOptions) -> FeatureSchema {
    let entries: Vec<_> =
        types.iter().enumerate().map(|(index, kind)| (format!("f{index}"), kind.to_string())).collect();
    FeatureSchema::new(entries.iter().map(|(name, kind)| (name.as_str(), kind.as_str())), options).unwrap()
}

pub fn decoder(types: &[impl ToString], options: &DecodeOptions) -> Decoder {
    Decoder::new(Arc::new(Plan::new(&schema(types, options), options)))
}

pub fn decode(types: &[impl ToString], bytes: &[u8], options: &DecodeOptions) -> Result<RecordBatch> {
    let mut decoder = decoder(types, options);
    decoder.decode(&LogReader::new(options).read(bytes)?)?;
    decoder.flush()
}
