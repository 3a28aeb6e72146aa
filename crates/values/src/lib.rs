//! Feature types, and the bytes that hold their values.
//!
//! Decoders collect the little-endian bytes of a column as they were logged, and convert the whole column at once with
//! a [`Conversion`]. That keeps the per-cell work to a copy and lets the conversions use vector instructions.
//!
//! ```
//! use featureloop_values::{Element, FeatureType, Representation};
//!
//! assert_eq!(FeatureType::parse("DataTypeFP16"), Some(FeatureType::Scalar(Element::Fp16)));
//!
//! let logged = [0x00, 0x3C, 0x00, 0xC0];
//! let conversion = Element::Fp16.conversion(Representation::default());
//! let mut column = vec![0; conversion.output_len(logged.len())];
//! conversion.apply(&logged, &mut column);
//! assert_eq!(column, [1f32.to_le_bytes(), (-2f32).to_le_bytes()].concat());
//! ```

#[cfg(target_endian = "big")]
compile_error!("logged bytes are used as Arrow buffers unchanged, which needs a little-endian target");

mod cell;
mod feature_type;
mod fp8;
mod json_array;
mod narrow;
mod widen;

pub use cell::{BytesPrefix, CellError, Presence, VectorEncoding, is_read_as_json, unpack_strings, unpack_vector};
pub use feature_type::{Element, FeatureType, Representation, TYPE_METADATA_KEY};
pub use narrow::Number;
pub use widen::Conversion;
