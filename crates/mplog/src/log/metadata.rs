//! The metadata byte, and the payload formats that it names.

use std::fmt;

use featureloop_common::{Code, Error, Result};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Proto = 0,
    Arrow = 1,
    Parquet = 2,
}

impl Format {
    /// The format that a payload's first bytes show.
    #[inline]
    pub(crate) fn of_payload(payload: &[u8]) -> Option<Self> {
        match payload {
            // An empty payload is a row that ends early, which the decoder reports with its feature.
            [] | [0 | 1, ..] => Some(Self::Proto),
            [0xFF, 0xFF, 0xFF, 0xFF, ..] => Some(Self::Arrow),
            [b'P', b'A', b'R', b'1', ..] => Some(Self::Parquet),
            _ => None,
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["proto", "arrow", "parquet"][*self as usize])
    }
}

/// Bit 0 is compression, bits 2-5 the schema version, and bits 6-7 the format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Metadata(pub u8);

impl Metadata {
    pub const GREATEST_VERSION: u8 = 15;

    pub fn new(format: Format, version: u8, is_compressed: bool) -> Result<Self> {
        if version > Self::GREATEST_VERSION {
            return Err(Error::new(Code::InvalidOption, format!("version {version} is outside 0-15")));
        }
        Ok(Self((format as u8) << 6 | version << 2 | u8::from(is_compressed)))
    }

    /// The server sets this bit without compressing, so decoding trusts the zstd magic instead.
    pub fn claims_compression(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn version(self) -> u8 {
        self.0 >> 2 & Self::GREATEST_VERSION
    }

    pub fn format_bits(self) -> u8 {
        self.0 >> 6
    }

    /// `None` for the reserved value.
    pub fn format(self) -> Option<Format> {
        [Format::Proto, Format::Arrow, Format::Parquet].get(usize::from(self.format_bits())).copied()
    }

    /// The error for format bits that are reserved, or that disagree with the format `seen` in the payloads.
    pub(crate) fn disagreement(self, seen: Option<Format>) -> Error {
        let claimed = self.format().map_or("3, which is reserved".to_owned(), |format| format.to_string());
        let Some(seen) = seen else {
            return Error::new(Code::InvalidFormat, format!("the metadata says the format is {claimed}"));
        };
        let error = Error::new(
            Code::InvalidFormat,
            format!("the metadata says the format is {claimed}, but the payload is {seen}"),
        );
        // The server joins the two with a bitwise or, so a version can set format bits but never clear one.
        let spilled = self.format_bits() ^ seen as u8;
        let cause = if spilled & seen as u8 == 0 {
            format!("such as {}", spilled << 4 | self.version())
        } else {
            "or metadata that belongs to another log".to_owned()
        };
        error.hint(format!(
            "The likely cause is a schema version above 15, which spills into the format bits ({cause}): \
             pass --format {seen}, and the right schema as --schema FILE."
        ))
    }
}
