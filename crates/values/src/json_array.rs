//! JSON arrays of numbers, read straight into packed elements.
//!
//! A general JSON parser reads numbers as doubles, which loses digits of 64-bit integers and rounds a float32 twice.

use crate::{Element, Number};

/// Appends the elements of `text`. Gives `None`, with part of them appended, unless all of it is an array of `element`.
pub(crate) fn parse(element: Element, text: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let items = trim(trim(text).strip_prefix(b"[")?.strip_suffix(b"]")?);
    if items.is_empty() {
        return Some(());
    }
    let items = simdutf8::basic::from_utf8(items).ok()?;
    items.split(',').try_for_each(|item| parse_item(element, item.trim_matches([' ', '\t', '\n', '\r']), out))
}

#[inline]
pub(crate) fn trim(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\n' | b'\r', rest @ ..] | [rest @ .., b' ' | b'\t' | b'\n' | b'\r'] = text {
        text = rest;
    }
    text
}

fn parse_item(element: Element, item: &str, out: &mut Vec<u8>) -> Option<()> {
    let number = match element {
        Element::Bool => Number::Bool(item.parse().ok()?),
        _ if !is_number(item.as_bytes()) => return None,
        _ if element.integer_range().is_some() => Number::Integer(item.parse().ok()?),
        Element::Fp32 => Number::Float(item.parse::<f32>().ok().filter(|value| value.is_finite())?.into()),
        _ => Number::Float(item.parse::<f64>().ok().filter(|value| value.is_finite())?),
    };
    element.pack(number, out)
}

/// Rules out what Rust's number parsers accept and JSON does not: `+1`, `01`, `.5`, `1.`, `inf` and `NaN`.
fn is_number(item: &[u8]) -> bool {
    let unsigned = item.strip_prefix(b"-").unwrap_or(item);
    let digits = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let is_whole_part_valid = digits == 1 || (digits > 1 && unsigned[0] != b'0');
    is_whole_part_valid && matches!(unsigned[digits..], [] | [b'.', b'0'..=b'9', ..] | [b'e' | b'E', ..])
}
