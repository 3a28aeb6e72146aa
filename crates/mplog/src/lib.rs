//! Inference logs (MPLogs) to Arrow, and back.
//!
//! A log is a protobuf envelope around payloads that hold feature values with no names and no types. A [`LogReader`]
//! opens the envelope. A [`Plan`] is a [`FeatureSchema`] compiled once, and a [`Decoder`] follows it to copy values
//! into columns until it is flushed.
//!
//! ```
//! use std::sync::Arc;
//!
//! use arrow_array::{cast::AsArray, types::Int16Type};
//! use featureloop_mplog::{DecodeOptions, Decoder, FeatureSchema, LogReader, Plan};
//!
//! // The entity "a", then one packed row: a flag and the 16-bit number 258.
//! let bytes = b"\x22\x01a\x2A\x05\x0A\x03\x01\x02\x01";
//!
//! let options = DecodeOptions::default();
//! let schema = FeatureSchema::new([("orders", "INT16")], &options)?;
//! let mut decoder = Decoder::new(Arc::new(Plan::new(&schema, &options)));
//! decoder.decode(&LogReader::new(&options).read(bytes)?)?;
//! assert_eq!(decoder.flush()?["orders"].as_primitive::<Int16Type>().values(), &[258]);
//! # Ok::<(), featureloop_common::Error>(())
//! ```

mod columns;
mod decoder;
mod encode;
mod frames;
mod log;
mod options;
mod payload;
mod plan;
mod schema;

pub use decoder::Decoder;
pub use encode::{EncodeOptions, encode};
pub use frames::{Damage, Frame, FrameReader, Record, starts_with_frame};
pub use log::{Format, Log, LogColumns, LogReader, Metadata, starts_like_log};
pub use options::DecodeOptions;
pub use plan::{CREATED_AT, ENTITY_ID, HAS_DEFAULTS, Plan, created_at_field};
pub use schema::{Feature, FeatureSchema, unique_name};
