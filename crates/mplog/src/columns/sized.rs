//! A column of strings, bytes or vectors.

use arrow_buffer::ToByteSlice;
use featureloop_values::{
    BytesPrefix, CellError, Conversion, FeatureType, Presence, VectorEncoding, unpack_strings, unpack_vector,
};

use super::{BatchImage, NullRows};
use crate::DecodeOptions;

/// Offsets are cast unchecked: a log that would overflow them is refused as a whole, before anything reads them.
pub(crate) struct SizedColumn {
    kind: FeatureType,
    conversion: Conversion,
    vector_encoding: VectorEncoding,
    bytes_prefix: BytesPrefix,
    /// Where each row ends, in bytes or in list items.
    offsets: Vec<i32>,
    /// Where each item of a string vector ends.
    item_offsets: Vec<i32>,
    data: Vec<u8>,
    nulls: NullRows,
}

impl SizedColumn {
    pub fn new(kind: FeatureType, options: &DecodeOptions) -> Self {
        let conversion = match kind {
            FeatureType::Vector(element) => element.conversion(options.representation),
            _ => Conversion::Copy,
        };
        Self {
            kind,
            conversion,
            vector_encoding: options.vector_encoding,
            bytes_prefix: options.bytes_prefix,
            offsets: vec![0],
            item_offsets: vec![0],
            data: Vec::new(),
            nulls: NullRows::default(),
        }
    }

    pub fn buffered_bytes(&self) -> usize {
        self.data.len() + size_of_val(&self.offsets[1..]) + size_of_val(&self.item_offsets[1..])
    }

    /// Appends a cell, of which an empty one is null.
    pub fn push(&mut self, cell: &[u8]) -> Result<(), CellError> {
        if self.kind == FeatureType::String && simdutf8::basic::from_utf8(cell).is_err() {
            return Err(CellError::InvalidUtf8);
        }
        self.push_prefix(cell, cell.len())
    }

    /// Appends the cell in the first `len` of `bytes`. The caller checks strings with [`Self::first_invalid_text`].
    #[inline(always)]
    pub fn push_prefix(&mut self, bytes: &[u8], len: usize) -> Result<(), CellError> {
        let cell = &bytes[..len];
        let (presence, end) = match self.kind {
            _ if len == 0 => (Presence::Null, self.offsets[self.offsets.len() - 1] as usize),
            FeatureType::Vector(element) => {
                let presence = unpack_vector(element, cell, self.vector_encoding, &mut self.data)?;
                (presence, self.data.len() >> element.width().trailing_zeros())
            }
            FeatureType::StringVector => (self.push_strings(cell)?, self.item_offsets.len() - 1),
            FeatureType::Bytes => {
                self.data.extend_from_slice(self.bytes_prefix.content(cell)?);
                (Presence::Present, self.data.len())
            }
            FeatureType::String | FeatureType::Scalar(_) => {
                append_prefix(&mut self.data, bytes, len);
                (Presence::Present, self.data.len())
            }
        };
        if presence == Presence::Null {
            self.nulls.push(self.offsets.len() - 1);
        }
        self.offsets.push(end as i32);
        Ok(())
    }

    #[inline(never)]
    fn push_strings(&mut self, cell: &[u8]) -> Result<Presence, CellError> {
        unpack_strings(cell, self.vector_encoding, |item| {
            self.data.extend_from_slice(item.as_bytes());
            self.item_offsets.push(self.data.len() as i32);
        })
    }

    /// Appends a string that is not null even if empty. The caller checks it with [`Self::first_invalid_text`].
    #[inline]
    pub fn push_text(&mut self, text: &[u8]) {
        self.data.extend_from_slice(text);
        self.offsets.push(self.data.len() as i32);
    }

    /// The first row from `first_row` on that is a string and not UTF-8. One check of many rows beats many small ones.
    pub fn first_invalid_text(&self, first_row: usize) -> Option<usize> {
        if self.kind != FeatureType::String {
            return None;
        }
        let start = self.offsets[first_row] as usize;
        let bytes = &self.data[start..];
        if bytes.is_ascii() {
            return None;
        }
        let offsets = &self.offsets[first_row..];
        let ends_are_whole = |text: &str| offsets.iter().all(|&end| text.is_char_boundary(end as usize - start));
        if simdutf8::basic::from_utf8(bytes).is_ok_and(ends_are_whole) {
            return None;
        }
        let mut cells = offsets.windows(2).map(|ends| &self.data[ends[0] as usize..ends[1] as usize]);
        cells.position(|cell| str::from_utf8(cell).is_err()).map(|index| first_row + index)
    }

    pub fn truncate(&mut self, rows: usize) {
        self.offsets.truncate(rows + 1);
        self.nulls.truncate(rows);
        let end = self.offsets[rows] as usize;
        self.data.truncate(match self.kind {
            FeatureType::Vector(element) => end * element.width(),
            FeatureType::StringVector => {
                self.item_offsets.truncate(end + 1);
                self.item_offsets[end] as usize
            }
            _ => end,
        });
    }

    pub(super) fn describe<'a>(&'a self, image: &mut BatchImage<'a>) {
        let rows = self.offsets.len() - 1;
        image.node(rows, &self.nulls.0);
        image.buffer(Conversion::Copy, self.offsets.to_byte_slice());
        if matches!(self.kind, FeatureType::Vector(_) | FeatureType::StringVector) {
            image.node(self.offsets[rows] as usize, &[]);
        }
        if self.kind == FeatureType::StringVector {
            image.buffer(Conversion::Copy, self.item_offsets.to_byte_slice());
        }
        image.buffer(self.conversion, &self.data);
    }
}

/// Copies a fixed block and takes back the excess, since a copy of a short, varying length mispredicts its branches.
#[inline(always)]
fn append_prefix(data: &mut Vec<u8>, bytes: &[u8], len: usize) {
    const BLOCK: usize = 32;
    match bytes.first_chunk::<BLOCK>() {
        Some(block) if len <= BLOCK => {
            let end = data.len() + len;
            data.extend_from_slice(block);
            data.truncate(end);
        }
        _ => data.extend_from_slice(&bytes[..len]),
    }
}
