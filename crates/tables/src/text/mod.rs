//! Text as people save it: its encoding, and the numbers and times in it.

mod column;
pub(crate) mod number;
mod profile;
mod source;
pub(crate) mod time;

use chrono_tz::Tz;
use encoding_rs::Encoding;
use featureloop_common::time::Calendar;
use featureloop_common::words::{nearest, quoted};
use featureloop_common::{Code, Error, Limits, Result};
use serde::Deserialize;

pub(crate) use self::column::TextColumn;
pub(crate) use self::profile::{Profile, Reading, is_null_word};
pub(crate) use self::source::TextSource;
pub use self::source::{decode_text, read_text};

/// Settles what a text file leaves open.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct TextOptions {
    /// A WHATWG label, such as `windows-1251`.
    pub encoding: Option<String>,
    pub delimiter: Option<String>,
    pub decimal: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
    /// An IANA name, for times that carry no offset.
    pub timezone: Option<String>,
    #[serde(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    Dmy,
    Mdy,
}

impl TextOptions {
    /// Finds a wrong option whether or not the input needs it.
    pub fn check(&self) -> Result<()> {
        self.encoding().and(self.delimiter()).and(self.zone()).map(drop)
    }

    pub(crate) fn encoding(&self) -> Result<Option<&'static Encoding>> {
        let find = |label: &String| {
            Encoding::for_label_no_replacement(label.as_bytes())
                .ok_or_else(|| unknown("--encoding", label).hint("Use a name such as utf-8, utf-16le or windows-1251."))
        };
        self.encoding.as_ref().map(find).transpose()
    }

    pub(crate) fn delimiter(&self) -> Result<Option<u8>> {
        let byte = |text: &String| match text.as_bytes() {
            b"tab" | b"\\t" => Ok(b'\t'),
            &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
            _ => Err(unknown("--delimiter", text).hint("Give one ASCII character, or the word tab.")),
        };
        self.delimiter.as_ref().map(byte).transpose()
    }

    pub fn calendar(&self) -> Result<Calendar> {
        self.zone().map(Calendar)
    }

    pub(crate) fn zone(&self) -> Result<Tz> {
        let Some(name) = &self.timezone else { return Ok(Tz::UTC) };
        name.parse().map_err(|_| {
            let hint = nearest(name, chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name()));
            unknown("--timezone", name).hint(hint.unwrap_or("Use a name such as Asia/Kolkata.".to_owned()))
        })
    }
}

fn unknown(flag: &str, value: &str) -> Error {
    Error::new(Code::InvalidOption, format!("{flag} cannot be {}", quoted(value)))
}
