//! Protobuf messages to Arrow, and back, with no generated code.
//!
//! A message type is compiled once into a [`Converter`], a tree with a node for each column. Both directions then work a
//! level at a time over a whole batch: one pass sorts the fields of all messages into columns, and each column of
//! messages is a batch for the level below. A bad message is a [`Fault`] that spoils its own row and no other.
//!
//! ```
//! use arrow_array::{BinaryArray, cast::AsArray, types::Int64Type};
//! use featureloop_protobuf::{Converter, ConverterOptions, Direction, NoCustom, compile};
//!
//! let source = r#"syntax = "proto3"; message Click { sint64 id = 1; }"#;
//! let options = ConverterOptions { message: "Click".into(), ..Default::default() };
//! let pool = compile("click.proto", source.into(), |_| Ok(None), &options.limits)?;
//! let decoder = Converter::new(&pool, Direction::Decode, options.clone())?;
//! let encoder = Converter::new(&pool, Direction::Encode, options)?;
//!
//! let clicks = decoder.decode(&[b"\x08\x03"], None, &NoCustom)?.array;
//! assert_eq!(clicks.as_struct().column(0).as_primitive::<Int64Type>().values(), &[-2]);
//! assert_eq!(encoder.encode(&clicks, &NoCustom)?.array.as_binary(), &BinaryArray::from_vec(vec![b"\x08\x03"]));
//! # Ok::<(), featureloop_common::Error>(())
//! ```

mod check;
mod confluent;
mod converter;
mod custom;
mod decode;
mod descriptors;
mod encode;
mod fault;
mod json;
mod options;
mod plan;
mod scalar;
mod steps;

pub use confluent::Confluent;
pub use converter::{Converted, Converter};
pub use custom::{Custom, Direction, NoCustom};
pub use descriptors::{compile, read_descriptor_json, read_descriptor_set};
pub use fault::Fault;
pub use options::ConverterOptions;
pub use prost_reflect::DescriptorPool;
