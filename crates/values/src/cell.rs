//! The readings of a vector's or a byte string's cell, which the server writes in several ways.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;

use crate::{Element, json_array};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum VectorEncoding {
    #[default]
    Auto,
    Packed,
    Json,
}

/// Whether a BYTES cell starts with a u16 size of its own, as those from the feature store do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BytesPrefix {
    #[default]
    Auto,
    Strip,
    Keep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Present,
    Null,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellError {
    PartialElement { len: usize, element: Element },
    NotJson,
    InvalidUtf8,
    NoSizePrefix,
}

impl fmt::Display for CellError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PartialElement { len, element } => write!(
                f,
                "the vector's size, {len}, is not a whole number of {}-byte {} elements, nor is it a JSON array of them",
                element.width(),
                element.name()
            ),
            Self::NotJson => {
                f.write_str("the vector is not a JSON array of its type, as --vector-encoding json demands")
            }
            Self::InvalidUtf8 => f.write_str("the text is not valid UTF-8"),
            Self::NoSizePrefix => f.write_str("the cell does not start with its size, as --bytes-prefix strip demands"),
        }
    }
}

impl BytesPrefix {
    #[inline]
    pub fn content(self, cell: &[u8]) -> Result<&[u8], CellError> {
        let after_size =
            cell.split_first_chunk().filter(|(size, rest)| rest.len() == usize::from(u16::from_le_bytes(**size)));
        match (self, after_size) {
            (Self::Auto | Self::Strip, Some((_, rest))) => Ok(rest),
            (Self::Strip, None) => Err(CellError::NoSizePrefix),
            _ => Ok(cell),
        }
    }
}

/// Appends the packed elements of a vector's cell, which is not empty.
#[inline]
pub fn unpack_vector(
    element: Element,
    cell: &[u8],
    encoding: VectorEncoding,
    out: &mut Vec<u8>,
) -> Result<Presence, CellError> {
    let may_be_json = match encoding {
        VectorEncoding::Auto => may_be_json(element, cell),
        forced => forced == VectorEncoding::Json,
    };
    if may_be_json && let Some(presence) = read_json(element, cell, encoding, out) {
        return Ok(presence);
    }
    if encoding == VectorEncoding::Json {
        return Err(CellError::NotJson);
    }
    if !is_whole(element, cell) {
        return Err(CellError::PartialElement { len: cell.len(), element });
    }
    out.extend_from_slice(cell);
    Ok(Presence::Present)
}

/// Whether a decoder left to choose would take these bytes for JSON.
pub fn is_read_as_json(element: Element, cell: &[u8]) -> bool {
    may_be_json(element, cell) && read_json(element, cell, VectorEncoding::Auto, &mut Vec::new()).is_some()
}

#[inline]
fn may_be_json(element: Element, cell: &[u8]) -> bool {
    // `[1]` is as good a packed UINT8 vector as it is JSON; the server's habits settle such short cells.
    matches!(cell, [b'[' | b'n' | b' ' | b'\t' | b'\n' | b'\r', ..])
        && (server_writes_json(element) || cell.len() > 4 || !is_whole(element, cell))
}

#[inline]
fn is_whole(element: Element, cell: &[u8]) -> bool {
    cell.len() & (element.width() - 1) == 0
}

fn server_writes_json(element: Element) -> bool {
    matches!(element, Element::Fp32 | Element::Fp64 | Element::Int32 | Element::Int64)
}

fn read_json(element: Element, cell: &[u8], encoding: VectorEncoding, out: &mut Vec<u8>) -> Option<Presence> {
    if cell == b"null" {
        return (server_writes_json(element) || encoding == VectorEncoding::Json).then_some(Presence::Null);
    }
    let start = out.len();
    let parsed = json_array::parse(element, cell, out);
    if parsed.is_none() {
        out.truncate(start);
    }
    parsed.map(|()| Presence::Present)
}

/// Hands each string of a string vector's cell, which is not empty, to `push`.
pub fn unpack_strings(
    cell: &[u8],
    encoding: VectorEncoding,
    mut push: impl FnMut(&str),
) -> Result<Presence, CellError> {
    #[derive(Deserialize)]
    struct Item<'a>(#[serde(borrow)] Cow<'a, str>);

    if encoding != VectorEncoding::Packed {
        if cell == b"null" {
            return Ok(Presence::Null);
        }
        if json_array::trim(cell).starts_with(b"[")
            && let Ok(items) = serde_json::from_slice::<Vec<Item>>(cell)
        {
            items.iter().for_each(|item| push(&item.0));
            return Ok(Presence::Present);
        }
        if encoding == VectorEncoding::Json {
            return Err(CellError::NotJson);
        }
    }
    let utf8 = |bytes| simdutf8::basic::from_utf8(bytes).map_err(|_| CellError::InvalidUtf8);
    if let Some((lengths, mut rest)) = split_lengths(cell) {
        for &length in lengths {
            let text;
            (text, rest) = rest.split_at(u16::from_le_bytes(length).into());
            push(utf8(text)?);
        }
    } else {
        utf8(cell)?.split(',').for_each(push);
    }
    Ok(Presence::Present)
}

/// Finds the feature store's layout, n lengths and then n strings. The total grows with n, so at most one n fits.
fn split_lengths(cell: &[u8]) -> Option<(&[[u8; 2]], &[u8])> {
    let (lengths, _) = cell.as_chunks();
    let mut total = 0;
    let last = lengths.iter().position(|&length| {
        total += 2 + usize::from(u16::from_le_bytes(length));
        total >= cell.len()
    })?;
    (total == cell.len()).then(|| (&lengths[..=last], &cell[2 * (last + 1)..]))
}

#[cfg(test)]
mod tests {
    use super::VectorEncoding::{Auto, Json, Packed};
    use super::*;

    fn vector(element: Element, cell: &[u8], encoding: VectorEncoding) -> Result<Option<Vec<u8>>, CellError> {
        let mut out = Vec::new();
        Ok((unpack_vector(element, cell, encoding, &mut out)? == Presence::Present).then_some(out))
    }

    fn strings(cell: &[u8]) -> Result<Vec<String>, CellError> {
        let mut out = Vec::new();
        unpack_strings(cell, Auto, |item| out.push(item.to_owned())).map(|_| out)
    }

    #[test]
    fn json_numbers_are_exact() {
        let expected = [9007199254740993, i64::MIN].map(i64::to_le_bytes).concat();
        assert_eq!(vector(Element::Int64, b" [9007199254740993, -9223372036854775808]\n", Auto), Ok(Some(expected)));
        // Just above the middle of two floats; the nearest double is the middle itself, which rounds down.
        let expected = [1f32.next_up(), -0.0].map(f32::to_le_bytes).concat();
        assert_eq!(vector(Element::Fp32, b"[1.00000005960464477539062500001,-0]", Auto), Ok(Some(expected)));
    }

    #[test]
    fn a_cell_is_json_only_when_all_of_it_parses() {
        for cell in [b"[1,2,34x", b"[1,2,+3]", b"[1,2,03]", b"[1,2,3,]", b"[1,2.50]", b"[1,null]"] {
            assert_eq!(vector(Element::Int32, cell, Auto), Ok(Some(cell.to_vec())));
            assert_eq!(vector(Element::Int32, cell, Json), Err(CellError::NotJson));
        }
        let partial = CellError::PartialElement { len: 6, element: Element::Fp32 };
        assert_eq!(vector(Element::Fp32, b"[1e39]", Auto), Err(partial));
    }

    #[test]
    fn short_cells_follow_what_the_server_writes() {
        assert_eq!(vector(Element::Int32, b"[12]", Auto), Ok(Some(vec![12, 0, 0, 0])));
        assert_eq!(vector(Element::Int32, b"[12]", Packed), Ok(Some(b"[12]".to_vec())));
        assert_eq!(vector(Element::UInt32, b"[12]", Auto), Ok(Some(b"[12]".to_vec())));
        assert_eq!(vector(Element::UInt16, b"[1]", Auto), Ok(Some(vec![1, 0])));
        assert_eq!(vector(Element::UInt8, b"[1,2]", Auto), Ok(Some(vec![1, 2])));
        assert_eq!(vector(Element::Fp32, b"null", Auto), Ok(None));
        assert_eq!(vector(Element::Fp16, b"null", Auto), Ok(Some(b"null".to_vec())));
    }

    #[test]
    fn string_vectors_have_three_layouts() {
        assert_eq!(strings(br#"["a,b","\u00e9"]"#).unwrap(), ["a,b", "é"]);
        assert_eq!(strings(b"\x02\0\0\0\x01\0a,b").unwrap(), ["a,", "", "b"]);
        assert_eq!(strings(b"[red,,blue").unwrap(), ["[red", "", "blue"]);
        assert_eq!(strings(b"a,\xFF"), Err(CellError::InvalidUtf8));
    }

    #[test]
    fn an_inner_size_is_stripped_only_when_it_matches() {
        assert_eq!(BytesPrefix::Auto.content(b"\x02\0ab"), Ok(&b"ab"[..]));
        assert_eq!(BytesPrefix::Auto.content(b"\x03\0ab"), Ok(&b"\x03\0ab"[..]));
        assert_eq!(BytesPrefix::Keep.content(b"\x02\0ab"), Ok(&b"\x02\0ab"[..]));
        assert_eq!(BytesPrefix::Strip.content(b"\x03\0ab"), Err(CellError::NoSizePrefix));
    }
}
