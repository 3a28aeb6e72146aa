//! The codecs of a batch's records.

use std::io::{self, Read, Write};

use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};
use serde::Deserialize;

/// The Java client's Snappy is blocks after this and two version numbers. Other clients write one bare block.
const SNAPPY_JAVA_MAGIC: &[u8] = b"\x82SNAPPY\0";

/// In the order of their codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    #[default]
    None,
    Gzip,
    Snappy,
    Lz4,
    Zstd,
}

impl Compression {
    pub(crate) fn of_code(code: u16) -> Option<Self> {
        [Self::None, Self::Gzip, Self::Snappy, Self::Lz4, Self::Zstd].get(usize::from(code)).copied()
    }

    pub(crate) fn compress(self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        match self {
            Self::None => Ok(bytes.to_vec()),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(bytes).and_then(|()| encoder.finish())
            }
            Self::Snappy => Ok(snap::raw::Encoder::new().compress_vec(bytes)?),
            Self::Lz4 => {
                let mut encoder =
                    FrameEncoder::with_frame_info(FrameInfo::new().block_size(BlockSize::Max64KB), Vec::new());
                encoder.write_all(bytes).and_then(|()| Ok(encoder.finish()?))
            }
            Self::Zstd => zstd::bulk::compress(bytes, zstd::DEFAULT_COMPRESSION_LEVEL),
        }
    }

    /// `None` when there is more than `limit`.
    pub(crate) fn decompress(self, bytes: &[u8], limit: usize) -> io::Result<Option<Vec<u8>>> {
        let reader: Box<dyn Read> = match self {
            Self::None => Box::new(bytes),
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(bytes)),
            Self::Snappy => return decompress_snappy(bytes, limit),
            Self::Lz4 => Box::new(FrameDecoder::new(bytes)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(bytes)?),
        };
        let mut out = Vec::new();
        reader.take((limit as u64).saturating_add(1)).read_to_end(&mut out)?;
        Ok((out.len() <= limit).then_some(out))
    }
}

fn decompress_snappy(bytes: &[u8], limit: usize) -> io::Result<Option<Vec<u8>>> {
    let (mut blocks, mut out) = (vec![bytes], Vec::new());
    if let Some(mut rest) = bytes.strip_prefix(SNAPPY_JAVA_MAGIC).and_then(|rest| rest.get(8..)) {
        blocks.clear();
        while let Some((length, after)) = rest.split_first_chunk() {
            let block =
                after.split_at_checked(u32::from_be_bytes(*length) as usize).ok_or(io::ErrorKind::UnexpectedEof)?;
            blocks.push(block.0);
            rest = block.1;
        }
    }
    for block in blocks {
        let start = out.len();
        match start + snap::raw::decompress_len(block)? {
            end if end > limit => return Ok(None),
            end => out.resize(end, 0),
        }
        snap::raw::Decoder::new().decompress(block, &mut out[start..])?;
    }
    Ok(Some(out))
}
