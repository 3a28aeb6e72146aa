//! The types that a schema can name, and the Arrow types that they decode to.

use std::fmt;

use arrow_schema::DataType;
use serde::Deserialize;

use crate::Conversion;

/// The Arrow field metadata that records a column's logged type.
pub const TYPE_METADATA_KEY: &str = "featureloop.type";

/// A value of fixed width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    Bool,
    Int8,
    UInt8,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Fp8E4M3,
    Fp8E5M2,
    Fp16,
    Bf16,
    Fp32,
    Fp64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FeatureType {
    Scalar(Element),
    Vector(Element),
    String,
    StringVector,
    Bytes,
}

/// How floats narrower than 32 bits appear in a table. By default they widen to Float32, which is exact.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Representation {
    pub keep_float16: bool,
    pub raw_fp8: bool,
}

impl Element {
    /// Integers before floats and narrow before wide, the order in which [`FeatureType::unite`] prefers them.
    pub const ALL: [Self; 15] = [
        Self::Bool,
        Self::Int8,
        Self::UInt8,
        Self::Int16,
        Self::UInt16,
        Self::Int32,
        Self::UInt32,
        Self::Int64,
        Self::UInt64,
        Self::Fp8E4M3,
        Self::Fp8E5M2,
        Self::Fp16,
        Self::Bf16,
        Self::Fp32,
        Self::Fp64,
    ];

    /// The canonical name, then its aliases.
    const fn names(self) -> &'static [&'static str] {
        match self {
            Self::Bool => &["BOOL", "BOOLEAN"],
            Self::Int8 => &["INT8", "I8"],
            Self::UInt8 => &["UINT8", "U8"],
            Self::Int16 => &["INT16", "I16", "SHORT"],
            Self::UInt16 => &["UINT16", "U16"],
            Self::Int32 => &["INT32", "I32", "INT"],
            Self::UInt32 => &["UINT32", "U32"],
            Self::Int64 => &["INT64", "I64", "LONG"],
            Self::UInt64 => &["UINT64", "U64"],
            Self::Fp8E4M3 => &["FP8E4M3"],
            Self::Fp8E5M2 => &["FP8E5M2"],
            Self::Fp16 => &["FP16", "FLOAT16", "F16"],
            Self::Bf16 => &["BF16", "BFLOAT16"],
            Self::Fp32 => &["FP32", "FLOAT32", "F32", "FLOAT"],
            Self::Fp64 => &["FP64", "FLOAT64", "F64", "DOUBLE"],
        }
    }

    pub const fn name(self) -> &'static str {
        self.names()[0]
    }

    #[inline]
    pub const fn width(self) -> usize {
        match self {
            Self::Bool | Self::Int8 | Self::UInt8 | Self::Fp8E4M3 | Self::Fp8E5M2 => 1,
            Self::Int16 | Self::UInt16 | Self::Fp16 | Self::Bf16 => 2,
            Self::Int32 | Self::UInt32 | Self::Fp32 => 4,
            Self::Int64 | Self::UInt64 | Self::Fp64 => 8,
        }
    }

    /// The least and the greatest value of an integer type.
    pub const fn integer_range(self) -> Option<(i128, i128)> {
        let bits = self.width() * 8;
        match self {
            Self::Int8 | Self::Int16 | Self::Int32 | Self::Int64 => Some((-(1 << (bits - 1)), (1 << (bits - 1)) - 1)),
            Self::UInt8 | Self::UInt16 | Self::UInt32 | Self::UInt64 => Some((0, (1 << bits) - 1)),
            _ => None,
        }
    }

    /// The bits of a float type's exponent and of its significand, the hidden one included.
    const fn float_bits(self) -> Option<(u32, u32)> {
        match self {
            Self::Fp8E4M3 => Some((4, 4)),
            Self::Fp8E5M2 => Some((5, 3)),
            Self::Fp16 => Some((5, 11)),
            Self::Bf16 => Some((8, 8)),
            Self::Fp32 => Some((8, 24)),
            Self::Fp64 => Some((11, 53)),
            _ => None,
        }
    }

    /// The significant bits of a float type.
    pub fn precision(self) -> Option<u32> {
        self.float_bits().map(|(_, significand)| significand)
    }

    /// Whether every value of `other` is a value of this type.
    fn holds(self, other: Self) -> bool {
        match (self.integer_range(), self.float_bits(), other.integer_range(), other.float_bits()) {
            (Some(wide), _, Some(narrow), _) => wide.0 <= narrow.0 && narrow.1 <= wide.1,
            (_, Some(wide), _, Some(narrow)) => wide.0 >= narrow.0 && wide.1 >= narrow.1,
            (_, Some((_, significand)), Some((_, greatest)), _) => greatest <= 1 << significand,
            _ => self == other,
        }
    }

    fn unite(self, other: Self, representation: Representation) -> Option<Self> {
        // A raw FP8 code is not a number, so it can share a column with its own type only.
        let is_code = |element| representation.raw_fp8 && matches!(element, Self::Fp8E4M3 | Self::Fp8E5M2);
        if self != other && (is_code(self) || is_code(other)) {
            return None;
        }
        Self::ALL.into_iter().find(|wide| wide.holds(self) && wide.holds(other))
    }

    pub fn conversion(self, representation: Representation) -> Conversion {
        match self {
            Self::Bool => Conversion::PackBools,
            Self::Fp8E4M3 if !representation.raw_fp8 => Conversion::WidenFp8E4M3,
            Self::Fp8E5M2 if !representation.raw_fp8 => Conversion::WidenFp8E5M2,
            Self::Fp16 if !representation.keep_float16 => Conversion::WidenFp16,
            Self::Bf16 => Conversion::WidenBf16,
            _ => Conversion::Copy,
        }
    }

    fn data_type(self, representation: Representation) -> DataType {
        match self {
            Self::Bool => DataType::Boolean,
            Self::Int8 => DataType::Int8,
            Self::UInt8 => DataType::UInt8,
            Self::Int16 => DataType::Int16,
            Self::UInt16 => DataType::UInt16,
            Self::Int32 => DataType::Int32,
            Self::UInt32 => DataType::UInt32,
            Self::Int64 => DataType::Int64,
            Self::UInt64 => DataType::UInt64,
            Self::Fp8E4M3 | Self::Fp8E5M2 if representation.raw_fp8 => DataType::UInt8,
            Self::Fp16 if representation.keep_float16 => DataType::Float16,
            Self::Fp8E4M3 | Self::Fp8E5M2 | Self::Fp16 | Self::Bf16 | Self::Fp32 => DataType::Float32,
            Self::Fp64 => DataType::Float64,
        }
    }
}

impl FeatureType {
    pub fn all() -> impl Iterator<Item = Self> {
        let (scalars, vectors) = (Element::ALL.map(Self::Scalar), Element::ALL.map(Self::Vector));
        scalars.into_iter().chain([Self::String, Self::Bytes]).chain(vectors).chain([Self::StringVector])
    }

    /// Reads a type name, whatever its letter case, underscores, surrounding spaces and `DataType` prefix.
    pub fn parse(name: &str) -> Option<Self> {
        let name = name.trim().replace('_', "").to_ascii_uppercase();
        let name = name.strip_prefix("DATATYPE").unwrap_or(&name);
        let item = name.strip_suffix("VECTOR").or(name.strip_prefix("VECTOR"));
        match (item.unwrap_or(name), item.is_some()) {
            ("BYTES", false) => Some(Self::Bytes),
            ("STRING" | "STR", false) => Some(Self::String),
            ("STRING" | "STR", true) => Some(Self::StringVector),
            (name, is_vector) => {
                let element = Element::ALL.into_iter().find(|element| element.names().contains(&name))?;
                Some(if is_vector { Self::Vector(element) } else { Self::Scalar(element) })
            }
        }
    }

    /// Its element, if that is a float.
    pub fn float(self) -> Option<Element> {
        match self {
            Self::Scalar(element) | Self::Vector(element) => element.precision().map(|_| element),
            _ => None,
        }
    }

    pub fn data_type(self, representation: Representation) -> DataType {
        match self {
            Self::Scalar(element) => element.data_type(representation),
            Self::Vector(element) => DataType::new_list(element.data_type(representation), true),
            Self::String => DataType::Utf8,
            Self::StringVector => DataType::new_list(DataType::Utf8, true),
            Self::Bytes => DataType::Binary,
        }
    }

    /// The narrowest type that holds every value of both, if there is one.
    pub fn unite(self, other: Self, representation: Representation) -> Option<Self> {
        match (self, other) {
            (Self::Scalar(left), Self::Scalar(right)) => left.unite(right, representation).map(Self::Scalar),
            (Self::Vector(left), Self::Vector(right)) => left.unite(right, representation).map(Self::Vector),
            _ => (self == other).then_some(self),
        }
    }
}

impl fmt::Display for FeatureType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(element) => f.write_str(element.name()),
            Self::Vector(element) => write!(f, "{}VECTOR", element.name()),
            Self::String => f.write_str("STRING"),
            Self::StringVector => f.write_str("STRINGVECTOR"),
            Self::Bytes => f.write_str("BYTES"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn canonical(name: &str) -> Option<String> {
        FeatureType::parse(name).map(|kind| kind.to_string())
    }

    #[test]
    fn names_ignore_case_underscores_spaces_and_the_prefix() {
        for (name, expected) in [
            ("data_type_fp8_e4m3", "FP8E4M3"),
            (" str ", "STRING"),
            ("VECTOR_FP32", "FP32VECTOR"),
            ("DataTypeBFloat16Vector", "BF16VECTOR"),
            ("long_vector", "INT64VECTOR"),
        ] {
            assert_eq!(canonical(name).as_deref(), Some(expected));
        }
        for name in ["BytesVector", "Vector", "", "FP24", "VectorFP32Vector"] {
            assert_eq!(canonical(name), None, "{name}");
        }
        assert!(FeatureType::all().all(|kind| FeatureType::parse(&kind.to_string()) == Some(kind)));
    }

    #[test]
    fn types_unite_only_when_nothing_is_lost() {
        let unite = |left, right, raw_fp8| {
            let [left, right] = [left, right].map(|name| FeatureType::parse(name).unwrap());
            let representation = Representation { raw_fp8, ..Default::default() };
            assert_eq!(left.unite(right, representation), right.unite(left, representation));
            left.unite(right, representation).map(|kind| kind.to_string())
        };
        for (left, right, expected) in [
            ("I32", "I64", Some("INT64")),
            ("U32", "I8", Some("INT64")),
            ("FP16", "BF16", Some("FP32")),
            ("FP8E4M3", "FP8E5M2", Some("FP16")),
            ("I32", "FP32", Some("FP64")),
            ("FP16Vector", "FP64Vector", Some("FP64VECTOR")),
            ("U64", "I8", None),
            ("I64", "FP64", None),
            ("BOOL", "U8", None),
            ("FP32", "FP32Vector", None),
        ] {
            assert_eq!(unite(left, right, false).as_deref(), expected, "{left} with {right}");
        }
        assert_eq!(unite("FP8E4M3", "FP32", true), None);
    }
}
