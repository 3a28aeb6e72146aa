//! Checks what a Parquet payload's pages claim, since the `parquet` crate allocates whatever a page's header asks for.

use std::io::{self, Read};

use featureloop_common::wire::{signed_varint, sized};
use featureloop_common::{Limits, Result};
use parquet::basic::Compression;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};

use super::damaged;

pub(super) fn check(payload: &[u8], footer: &ParquetMetaData, limits: &Limits) -> Result<()> {
    let mut total = 0usize;
    for chunk in footer.row_groups().iter().flat_map(|group| group.columns()) {
        let mut rest = bytes_of(chunk, payload).ok_or_else(|| damaged("a column lies outside the file"))?;
        while !rest.is_empty() {
            let page = Page::take(&mut rest).ok_or_else(|| damaged("a page's header is invalid"))?;
            total = total.saturating_add(page.size.max(page.values));
            limits.check_size("the decompressed payload", total)?;
            if page.outgrows_its_size(chunk.compression()) {
                return Err(damaged("a page is larger than it claims"));
            }
        }
    }
    Ok(())
}

fn bytes_of<'a>(chunk: &ColumnChunkMetaData, payload: &'a [u8]) -> Option<&'a [u8]> {
    let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
    payload.get(start.try_into().ok()?..)?.get(..chunk.compressed_size().try_into().ok()?)
}

struct Page<'a> {
    compressed: &'a [u8],
    /// Once decompressed.
    size: usize,
    values: usize,
}

impl<'a> Page<'a> {
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (mut header, mut details) = (Integers::default(), Integers::default());
        read_struct(bytes, &mut [&mut header, &mut details, &mut Integers::default()])?;
        let [_, kind, size, compressed_size, ..] = header;
        let body = bytes.split_off(..compressed_size)?;
        // A version 2 page starts with its levels, uncompressed.
        let levels = if kind == 3 { details[5] + details[6] } else { 0 };
        Some(Self { compressed: body.get(levels..)?, size, values: details[1] })
    }

    /// The crate reads the streaming codecs to their end, however far that is.
    fn outgrows_its_size(&self, codec: Compression) -> bool {
        let decoder: Box<dyn Read> = match codec {
            Compression::GZIP(_) => Box::new(flate2::read::MultiGzDecoder::new(self.compressed)),
            Compression::BROTLI(_) => Box::new(brotli::Decompressor::new(self.compressed, 4096)),
            Compression::LZ4 => Box::new(lz4_flex::frame::FrameDecoder::new(self.compressed)),
            _ => return false,
        };
        let most = self.size as u64;
        io::copy(&mut decoder.take(most + 1), &mut io::sink()).is_ok_and(|size| size > most)
    }
}

/// A struct's 32-bit fields, by their ids.
type Integers = [usize; 8];

/// Reads a struct in Thrift's compact protocol into the first of `levels`, and those in it into the next.
fn read_struct(bytes: &mut &[u8], levels: &mut [&mut Integers]) -> Option<()> {
    let ((integers, inner), mut id) = (levels.split_first_mut()?, 0i64);
    loop {
        let &head = bytes.split_off_first()?;
        if head == 0 {
            return Some(());
        }
        id = if head >> 4 == 0 { signed_varint(bytes).ok()? } else { id.checked_add((head >> 4).into())? };
        match head & 0x0F {
            1 | 2 => {}
            5 => {
                // Only the checksum may be negative, and nothing here reads it.
                let value = signed_varint(bytes).ok()? as u32 as usize;
                if let Some(slot) = integers.get_mut(id as u16 as usize) {
                    *slot = value.max(*slot);
                }
            }
            6 => _ = signed_varint(bytes).ok()?,
            8 => _ = sized(bytes).ok()?,
            12 => read_struct(bytes, inner)?,
            _ => return None,
        }
    }
}
