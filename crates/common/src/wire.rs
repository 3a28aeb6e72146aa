//! The protobuf wire format: read in place, and written to a buffer.

use std::fmt;

const CONTINUATION_BITS: u64 = 0x8080_8080_8080_8080;

/// The value of one field, by wire type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Varint(u64),
    Fixed64(u64),
    Sized(&'a [u8]),
    GroupStart,
    GroupEnd,
    Fixed32(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WireError {
    CutShort,
    LengthPastEnd,
    LongVarint,
    InvalidTag,
}

impl fmt::Display for WireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CutShort => "the message ends inside a field",
            Self::LengthPastEnd => "a field's length runs past the end of the message",
            Self::LongVarint => "a varint is longer than ten bytes",
            Self::InvalidTag => "a field has a number or a wire type that protobuf does not allow",
        })
    }
}

/// Takes a varint off the front of `bytes`.
#[inline(always)]
pub fn varint(bytes: &mut &[u8]) -> Result<u64, WireError> {
    let (value, rest) = match **bytes {
        [first @ ..0x80, ref rest @ ..] => (first.into(), rest),
        [first, second @ ..0x80, ref rest @ ..] => (u64::from(first & 0x7F) | u64::from(second) << 7, rest),
        _ => long_varint(bytes)?,
    };
    *bytes = rest;
    Ok(value)
}

/// Like [`varint`], for a value whose length is hard to predict: it takes up to eight bytes with no branch on that.
#[inline(always)]
pub fn varint_value(bytes: &mut &[u8]) -> Result<u64, WireError> {
    let word = bytes.first_chunk().map_or(u64::MAX, |&word| u64::from_le_bytes(word));
    let last_bytes = !word & CONTINUATION_BITS;
    if last_bytes == 0 {
        return varint(bytes);
    }
    *bytes = &bytes[last_bytes.trailing_zeros() as usize / 8 + 1..];
    // Closes the gaps between the groups of seven bits, in pairs, fours and eights.
    let bits = word & (last_bytes ^ (last_bytes - 1));
    let bits = bits & 0x007F_007F_007F_007F | (bits & 0x7F00_7F00_7F00_7F00) >> 1;
    let bits = bits & 0x0000_3FFF_0000_3FFF | (bits & 0x3FFF_0000_3FFF_0000) >> 2;
    Ok(bits & 0x0FFF_FFFF | (bits & 0x0FFF_FFFF_0000_0000) >> 4)
}

#[inline(always)]
fn long_varint(bytes: &[u8]) -> Result<(u64, &[u8]), WireError> {
    const LONGEST: usize = 10;
    let mut value = 0;
    for (index, &byte) in bytes.iter().take(LONGEST).enumerate() {
        value |= u64::from(byte & 0x7F) << (7 * index);
        if byte < 0x80 {
            return Ok((value, &bytes[index + 1..]));
        }
    }
    Err(if bytes.len() < LONGEST { WireError::CutShort } else { WireError::LongVarint })
}

/// A signed number from its zigzag form, in which the lowest bit is the sign.
#[inline(always)]
pub fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// Takes a varint in zigzag form off the front of `bytes`.
#[inline(always)]
pub fn signed_varint(bytes: &mut &[u8]) -> Result<i64, WireError> {
    varint(bytes).map(unzigzag)
}

#[inline(always)]
pub fn fixed<const WIDTH: usize>(bytes: &mut &[u8]) -> Result<[u8; WIDTH], WireError> {
    let (value, rest) = bytes.split_first_chunk().ok_or(WireError::CutShort)?;
    *bytes = rest;
    Ok(*value)
}

/// Takes a length and that many bytes off the front of `bytes`.
#[inline(always)]
pub fn sized<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], WireError> {
    let len = usize::try_from(varint(bytes)?).map_err(|_| WireError::LengthPastEnd)?;
    bytes.split_off(..len).ok_or(WireError::LengthPastEnd)
}

/// Takes a field's number and value off the front of `bytes`.
#[inline(always)]
pub fn field<'a>(bytes: &mut &'a [u8]) -> Result<(u32, Value<'a>), WireError> {
    let tag = u32::try_from(varint(bytes)?).ok().filter(|tag| tag >> 3 != 0).ok_or(WireError::InvalidTag)?;
    let value = match tag & 7 {
        2 => Value::Sized(sized(bytes)?),
        0 => Value::Varint(varint(bytes)?),
        1 => Value::Fixed64(u64::from_le_bytes(fixed(bytes)?)),
        3 => Value::GroupStart,
        4 => Value::GroupEnd,
        5 => Value::Fixed32(u32::from_le_bytes(fixed(bytes)?)),
        _ => return Err(WireError::InvalidTag),
    };
    Ok((tag >> 3, value))
}

#[inline(always)]
pub fn write_varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// The tag and the length of a sized field, whose number is below 16.
#[inline(always)]
pub fn write_sized_head(number: u8, len: usize, out: &mut Vec<u8>) {
    out.push(number << 3 | 2);
    write_varint(len as u64, out);
}

#[inline(always)]
pub fn write_sized(number: u8, content: &[u8], out: &mut Vec<u8>) {
    write_sized_head(number, content.len(), out);
    out.extend_from_slice(content);
}

/// The bytes that [`write_sized`] takes for content of this length.
#[inline(always)]
pub fn sized_len(len: usize) -> usize {
    2 + (len | 1).ilog2() as usize / 7 + len
}

/// A varint as the low bytes of a word, and their count; made with no branch on it. `value` must be below 2^56.
#[inline(always)]
pub fn short_varint(value: u64) -> (u64, usize) {
    let len = (value | 1).ilog2() as usize / 7 + 1;
    let bits = value & 0x0FFF_FFFF | (value & 0x00FF_FFFF_F000_0000) << 4;
    let bits = bits & 0x0000_3FFF_0000_3FFF | (bits & 0x0FFF_C000_0FFF_C000) << 2;
    let bits = bits & 0x007F_007F_007F_007F | (bits & 0x3F80_3F80_3F80_3F80) << 1;
    (bits | CONTINUATION_BITS & ((1 << (8 * (len - 1))) - 1), len)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_branchless_varints_agree_with_the_plain_ones() {
        for value in (0..64).flat_map(|bits| [(1 << bits) - 1, 1 << bits, 0xA5C3_96F0_1E87_D24B >> bits]) {
            let mut bytes = Vec::new();
            write_varint(value, &mut bytes);
            if value < 1 << 56 {
                let (word, len) = short_varint(value);
                assert_eq!(word.to_le_bytes()[..len], bytes);
            }
            bytes.extend([0xFF; 8]);
            let mut unread = &bytes[..];
            assert_eq!((varint_value(&mut unread), unread.len()), (Ok(value), 8));
        }
    }
}
