//! Walks over bytes that become no columns: groups' ends, and messages that are kept as they are.

use featureloop_common::wire::{self, Value};
use featureloop_common::{Error, Limits, Result};
use prost_reflect::{Kind, MessageDescriptor};

use crate::fault::{inside, invalid};
use crate::scalar::WireType;

/// Takes a group, whose start tag has been read, off the front of `unread`, and gives what lies between its tags.
pub(crate) fn group<'a>(unread: &mut &'a [u8], number: u32, depth: usize, limits: &Limits) -> Result<&'a [u8]> {
    let (content, mut open) = (*unread, vec![number]);
    loop {
        let len = content.len() - unread.len();
        limits.check_depth(depth + open.len())?;
        match wire::field(unread).map_err(invalid)? {
            (number, Value::GroupStart) => open.push(number),
            (number, Value::GroupEnd) if open.pop() != Some(number) => return Err(stray_group_end()),
            _ if open.is_empty() => return Ok(&content[..len]),
            _ => {}
        }
    }
}

pub(crate) fn stray_group_end() -> Error {
    invalid("a group ends that was never started")
}

#[cold]
pub(crate) fn wrong_wire_type(found: Value, expected: WireType) -> Error {
    let found = match found {
        Value::Varint(_) => WireType::Varint,
        Value::Fixed64(_) => WireType::Fixed64,
        Value::Sized(_) => WireType::Sized,
        Value::GroupStart | Value::GroupEnd => WireType::Group,
        Value::Fixed32(_) => WireType::Fixed32,
    };
    invalid(format!("the field has wire type {}, and its type takes {}", found as u8, expected as u8))
        .hint("The likely cause is the wrong message type: check --message.")
}

pub(crate) fn text(bytes: &[u8]) -> Result<&str> {
    simdutf8::basic::from_utf8(bytes).map_err(|_| invalid("the text is not valid UTF-8"))
}

/// Checks that `bytes` are whole fields, so that others can be appended to them.
pub(crate) fn fields(mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        wire::field(&mut bytes).map_err(invalid)?;
    }
    Ok(())
}

/// Checks a message at `depth` against its type, all the way down.
pub(crate) fn message(mut unread: &[u8], descriptor: &MessageDescriptor, depth: usize, limits: &Limits) -> Result<()> {
    limits.check_depth(depth)?;
    while !unread.is_empty() {
        let (number, value) = wire::field(&mut unread).map_err(invalid)?;
        let content = match value {
            Value::GroupStart => group(&mut unread, number, depth, limits)?,
            Value::GroupEnd => return Err(stray_group_end()),
            Value::Sized(content) => content,
            _ => &[],
        };
        let Some(field) = descriptor.get_field(number) else { continue };
        let kind = field.kind();
        let checked = match (if field.is_group() { WireType::Group } else { WireType::of(&kind) }, value, &kind) {
            (WireType::Sized, Value::Sized(_), Kind::Message(inner))
            | (WireType::Group, Value::GroupStart, Kind::Message(inner)) => message(content, inner, depth + 1, limits),
            (_, Value::Sized(_), Kind::String) => text(content).map(drop),
            (_, Value::Sized(_), Kind::Bytes) => Ok(()),
            (WireType::Varint, Value::Varint(_), _)
            | (WireType::Fixed64, Value::Fixed64(_), _)
            | (WireType::Fixed32, Value::Fixed32(_), _) => Ok(()),
            (expected, Value::Sized(_), _) if expected.is_number() && field.is_list() => {
                packed(content, expected, &mut Vec::new())
            }
            (expected, ..) => Err(wrong_wire_type(value, expected)),
        };
        checked.map_err(|error| inside(field.name(), error))?;
    }
    Ok(())
}

/// Appends the numbers of a packed field.
#[inline]
pub(crate) fn packed(mut bytes: &[u8], wire_type: WireType, numbers: &mut Vec<u64>) -> Result<()> {
    let rest = match wire_type {
        WireType::Fixed32 => {
            let (items, rest) = bytes.as_chunks();
            numbers.extend(items.iter().map(|&item| u64::from(u32::from_le_bytes(item))));
            rest
        }
        WireType::Fixed64 => {
            let (items, rest) = bytes.as_chunks();
            numbers.extend(items.iter().map(|&item| u64::from_le_bytes(item)));
            rest
        }
        _ => {
            while !bytes.is_empty() {
                numbers.push(wire::varint(&mut bytes).map_err(invalid)?);
            }
            bytes
        }
    };
    if rest.is_empty() { Ok(()) } else { Err(invalid("the packed field ends inside a number")) }
}
