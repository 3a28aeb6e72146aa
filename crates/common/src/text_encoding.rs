//! Bytes written as hex or base64.

use base64_simd::{STANDARD, STANDARD_NO_PAD};

use serde::Deserialize;

use crate::{Code, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TextEncoding {
    Hex,
    Base64,
}

impl TextEncoding {
    /// The encoding of a whole log, or `None` when `text` has characters of neither.
    ///
    /// Hex digits are valid base64 too, but never the base64 of a log: its second character encodes the low bits of the
    /// first tag or of the zstd magic, and is then a letter from `g` to `v`, or `L`.
    pub fn detect(text: &[u8]) -> Option<Self> {
        let consists_of =
            |text: &[u8], allowed: fn(&u8) -> bool| text.iter().all(|c| allowed(c) || c.is_ascii_whitespace());
        if consists_of(strip_hex_prefix(text), u8::is_ascii_hexdigit) {
            Some(Self::Hex)
        } else {
            // Decoding checks the rest.
            let head = &text[..text.len().min(256)];
            consists_of(head, |c| c.is_ascii_alphanumeric() || b"+/-_=".contains(c)).then_some(Self::Base64)
        }
    }

    /// Appends the bytes that `text` stands for. White space, padding and the URL-safe alphabet make no difference.
    #[inline]
    pub fn append(self, text: &[u8], output: &mut Vec<u8>) -> Result<()> {
        let is_clean = match self {
            Self::Hex => hex_simd::decode_append(text, output).is_ok(),
            Self::Base64 => STANDARD.decode_append(text, output).is_ok(),
        };
        if is_clean { Ok(()) } else { self.append_untidy(text, output) }
    }

    fn append_untidy(self, text: &[u8], output: &mut Vec<u8>) -> Result<()> {
        let (name, digits) = match self {
            Self::Hex => ("hex", strip_hex_prefix(text)),
            Self::Base64 => (
                "base64",
                &text[..text.iter().rposition(|&c| c != b'=' && !c.is_ascii_whitespace()).map_or(0, |last| last + 1)],
            ),
        };
        let invalid = |cause: String| Error::new(Code::InvalidInput, format!("the text is not valid {name}: {cause}"));
        let mut tidy = Vec::with_capacity(digits.len());
        for (index, &character) in digits.iter().enumerate().filter(|(_, character)| !character.is_ascii_whitespace()) {
            tidy.push(match (self, character) {
                (Self::Hex, digit) if digit.is_ascii_hexdigit() => digit,
                (Self::Base64, b'-' | b'+') => b'+',
                (Self::Base64, b'_' | b'/') => b'/',
                (Self::Base64, digit) if digit.is_ascii_alphanumeric() => digit,
                _ => {
                    let position = index + 1 + if self == Self::Hex { text.len() - digits.len() } else { 0 };
                    return Err(invalid(format!("character {position} is '{}'", character.escape_ascii())));
                }
            });
        }
        let is_whole = match self {
            Self::Hex => hex_simd::decode_append(&tidy, output).is_ok(),
            Self::Base64 => STANDARD_NO_PAD.decode_append(&tidy, output).is_ok(),
        };
        if is_whole { Ok(()) } else { Err(invalid("it ends in the middle of a byte".to_owned())) }
    }
}

/// Databases print binary as `0x0a…` or `\x0a…`.
fn strip_hex_prefix(text: &[u8]) -> &[u8] {
    match text.trim_ascii_start() {
        [b'0' | b'\\', b'x' | b'X', digits @ ..] => digits,
        _ => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(text: &str) -> Result<Vec<u8>> {
        let mut output = Vec::new();
        TextEncoding::detect(text.as_bytes()).unwrap().append(text.as_bytes(), &mut output).map(|()| output)
    }

    #[test]
    fn every_spelling_gives_the_same_bytes() {
        for text in
            ["0a03fbff", "0A 03\r\nFB FF\n", "\\x0a03fbff", " 0x0A03FBFF", "CgP7/w==", "CgP7\n_w", "CgP7/w=\n=\n"]
        {
            assert_eq!(decoded(text).unwrap(), [0x0A, 0x03, 0xFB, 0xFF], "{text}");
        }
    }

    #[test]
    fn says_what_is_wrong() {
        assert!(decoded("0a0").unwrap_err().reason().ends_with("middle of a byte"));
        assert!(decoded("Cg==Cg==").unwrap_err().reason().ends_with("character 3 is '='"));
    }
}
