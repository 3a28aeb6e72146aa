//! Confluent's prefix: a zero byte, a big-endian schema id, and the message type's place in its file.

use featureloop_common::wire::{varint, write_varint};
use featureloop_common::{Error, Result};
use prost_reflect::MessageDescriptor;

use crate::fault::invalid;

#[derive(Clone)]
pub struct Confluent {
    /// The type's index among its file's messages, then among those nested in that one, and so on.
    indexes: Vec<u64>,
    name: String,
}

impl Confluent {
    pub(crate) fn new(descriptor: &MessageDescriptor) -> Self {
        // A descriptor's path alternates the tag of a list and an index into it.
        let indexes = descriptor.path().iter().skip(1).step_by(2).map(|&index| index as u64).collect();
        Self { indexes, name: descriptor.full_name().to_owned() }
    }

    pub fn prefix(&self, schema_id: u32) -> Vec<u8> {
        let mut prefix = [&[0][..], &schema_id.to_be_bytes()].concat();
        // The first message of a file is written as an empty list. All numbers are in zigzag form.
        let indexes = if self.indexes == [0] { &[][..] } else { &self.indexes };
        [indexes.len() as u64].iter().chain(indexes).for_each(|number| write_varint(number << 1, &mut prefix));
        prefix
    }

    /// The message after the prefix, which must name this type.
    pub fn strip<'a>(&self, bytes: &'a [u8]) -> Result<&'a [u8]> {
        let Some(([0, ..], mut unread)) = bytes.split_first_chunk::<5>() else {
            return Err(
                invalid("the message does not start with Confluent's prefix").hint("Leave out --framing confluent.")
            );
        };
        let mut next = || varint(&mut unread).map(|number| number >> 1).map_err(invalid);
        let indexes = match next()? {
            0 => vec![0],
            count => (0..count).map(|_| next()).collect::<Result<_>>()?,
        };
        if indexes == self.indexes {
            return Ok(unread);
        }
        let found = &indexes[..indexes.len().min(10)];
        Err(invalid(format!(
            "Confluent's prefix names the message at {found:?} of its file, and {} is at {:?}",
            self.name, self.indexes
        ))
        .hint("Check --message."))
    }

    /// Adds a hint to the error of a message that seems to have the prefix. No valid message starts with a zero.
    pub fn explain(bytes: &[u8], error: Error) -> Error {
        let has_prefix = matches!(bytes, [0, _, _, _, _, _, ..]);
        if has_prefix { error.hint("It starts like Confluent's prefix: try --framing confluent.") } else { error }
    }
}
