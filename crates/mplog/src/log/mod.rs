//! One log, opened from any of the forms in which it is stored.

mod compression;
mod envelope;
mod metadata;
mod table_row;

use std::borrow::Cow;

use featureloop_common::{Code, Error, Limits, Result};

use self::compression::Decompressor;
pub(crate) use self::compression::is_zstd;
pub use self::metadata::{Format, Metadata};
pub use self::table_row::LogColumns;
pub(crate) use self::table_row::required_text;
use crate::{DecodeOptions, payload};

/// A log whose payloads are decompressed and all of its `format`.
#[derive(Debug, Default)]
pub struct Log<'a> {
    pub user_id: &'a str,
    pub tracking_id: &'a str,
    pub model: Cow<'a, str>,
    pub version: u8,
    pub format: Format,
    pub metadata: Option<Metadata>,
    pub parents: Vec<Cow<'a, str>>,
    /// Whether it came in Kafka's wrapping.
    pub is_wrapped: bool,
    /// From that wrapping, in microseconds.
    pub created_at: Option<i64>,
    /// Whether it, or any of its payloads, really was compressed.
    pub is_compressed: bool,
    /// Checked for UTF-8 by the decoder, all at once.
    pub(crate) entities: Vec<Cow<'a, [u8]>>,
    pub(crate) payloads: Vec<&'a [u8]>,
}

impl Log<'_> {
    /// Counts the entities, with no schema.
    pub fn entity_count(&self, limits: &Limits) -> Result<usize> {
        if self.entities.is_empty() { payload::count_rows(self, limits) } else { Ok(self.entities.len()) }
    }
}

/// Whether `bytes` start as the server's logs do: with the tag of one of the first five fields, or with zstd's magic.
pub fn starts_like_log(bytes: &[u8]) -> bool {
    matches!(bytes, [0x0A | 0x12 | 0x1A | 0x22 | 0x2A, ..]) || is_zstd(bytes)
}

/// Whether `bytes` are a log that names its model, as far as that shows without decompressing.
pub(crate) fn is_plausible_log(bytes: &[u8]) -> bool {
    is_zstd(bytes)
        || starts_like_log(bytes)
            && (matches!(envelope::unwrap(bytes), Ok(Some(_)))
                || envelope::parse(bytes).is_ok_and(|log| !log.model.is_empty()))
}

/// Opens logs, with buffers that it keeps from one to the next.
pub struct LogReader {
    opener: Opener,
    buffers: Buffers,
    /// What a table's cell holds as hex or base64.
    unescaped: Vec<u8>,
}

struct Opener {
    options: DecodeOptions,
    zstd: Decompressor,
}

/// One for each layer that may be compressed.
#[derive(Default)]
struct Buffers {
    whole: Vec<u8>,
    inside_wrapping: Vec<u8>,
    payloads: Vec<u8>,
}

impl LogReader {
    pub fn new(options: &DecodeOptions) -> Self {
        let opener = Opener { options: options.clone(), zstd: Decompressor::default() };
        Self { opener, buffers: Buffers::default(), unescaped: Vec::new() }
    }

    /// Opens a log that is bare or in Kafka's wrapping, and compressed or not.
    pub fn read<'a>(&'a mut self, bytes: &'a [u8]) -> Result<Log<'a>> {
        let Buffers { whole, inside_wrapping, payloads } = &mut self.buffers;
        let log = self.opener.open(bytes, whole, inside_wrapping)?;
        self.opener.settle(log, payloads)
    }

    /// Reads what the envelope says, whether or not the payloads agree with it.
    pub fn read_envelope<'a>(&'a mut self, bytes: &'a [u8]) -> Result<Log<'a>> {
        let log = self.opener.open(bytes, &mut self.buffers.whole, &mut self.buffers.inside_wrapping)?;
        let is_compressed = log.is_compressed || log.payloads.iter().any(|payload| is_zstd(payload));
        Ok(Log { is_compressed, payloads: Vec::new(), ..log })
    }
}

impl Opener {
    fn open<'a>(
        &mut self,
        bytes: &'a [u8],
        whole: &'a mut Vec<u8>,
        inside_wrapping: &'a mut Vec<u8>,
    ) -> Result<Log<'a>> {
        self.options.limits.check_size("the log", bytes.len())?;
        let plain = self.decompressed(bytes, whole)?;
        let Some(event) = envelope::unwrap(plain)? else {
            return Ok(Log { is_compressed: is_zstd(bytes), ..envelope::parse(plain)? });
        };
        Ok(Log {
            is_wrapped: true,
            created_at: event.created_at,
            is_compressed: is_zstd(bytes) || is_zstd(event.log),
            ..envelope::parse(self.decompressed(event.log, inside_wrapping)?)?
        })
    }

    fn decompressed<'a>(&mut self, bytes: &'a [u8], buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        if !is_zstd(bytes) {
            return Ok(bytes);
        }
        buffer.clear();
        self.decompress("the log", bytes, buffer)?;
        Ok(buffer)
    }

    fn decompress(&mut self, what: &str, bytes: &[u8], buffer: &mut Vec<u8>) -> Result<()> {
        if !self.options.decompress {
            return Err(Error::new(Code::InvalidFormat, format!("{what} is compressed with zstd"))
                .hint("Leave out --no-decompress."));
        }
        self.zstd.append(what, bytes, buffer, &self.options.limits)
    }

    /// Decompresses the payloads, and settles the model, the version and the format.
    fn settle<'a>(&'a mut self, mut log: Log<'a>, buffer: &'a mut Vec<u8>) -> Result<Log<'a>> {
        // One pass in the common case, since each payload's first byte lies in a cache line of its own.
        let mut seen = uniform_format(&log.payloads);
        if seen.is_err() && log.payloads.iter().any(|payload| is_zstd(payload)) {
            self.decompress_payloads(&mut log.payloads, buffer)?;
            log.is_compressed = true;
            seen = uniform_format(&log.payloads);
        }
        let seen = seen.map_err(|index| odd_payload(&log, index))?;

        let (options, metadata) = (&self.options, log.metadata.unwrap_or_default());
        log.format = match (options.format, seen) {
            (Some(forced), Some(seen)) if forced != seen => {
                return Err(Error::new(
                    Code::InvalidFormat,
                    format!("--format says {forced}, but the payload is {seen}"),
                ));
            }
            (Some(forced), _) => forced,
            // The caller stands in for absent metadata, and nothing claims a format.
            (None, Some(seen)) if log.metadata.is_none() && options.version.is_some() => seen,
            (None, Some(seen)) if log.metadata.is_none() && seen != Format::Proto => {
                let reason =
                    format!("the log has no metadata, which means proto and version 0, but the payload is {seen}");
                return Err(Error::new(Code::InvalidFormat, reason).hint("Give its version with --version."));
            }
            (None, _) => metadata
                .format()
                .filter(|&claimed| seen.is_none_or(|seen| seen == claimed))
                .ok_or_else(|| metadata.disagreement(seen))?,
        };
        log.version = options.version.unwrap_or(metadata.version());
        if let Some(model) = &options.model_proxy_id {
            log.model = model.into();
        }
        Ok(log)
    }

    fn decompress_payloads<'a>(&mut self, payloads: &mut [&'a [u8]], buffer: &'a mut Vec<u8>) -> Result<()> {
        buffer.clear();
        let mut ranges = Vec::new();
        for (index, payload) in payloads.iter().enumerate().filter(|(_, payload)| is_zstd(payload)) {
            let start = buffer.len();
            self.decompress("a payload", payload, buffer)?;
            ranges.push((index, start..buffer.len()));
        }
        ranges.into_iter().for_each(|(index, range)| payloads[index] = &buffer[range]);
        Ok(())
    }
}

/// The format that all payloads show, or the index of the first that shows another or none.
fn uniform_format(payloads: &[&[u8]]) -> Result<Option<Format>, usize> {
    let Some(first) = payloads.first() else { return Ok(None) };
    let format = Some(Format::of_payload(first).ok_or(0usize)?);
    payloads.iter().position(|payload| Format::of_payload(payload) != format).map_or(Ok(format), Err)
}

#[cold]
fn odd_payload(log: &Log, index: usize) -> Error {
    let payload = log.payloads[index];
    let reason = match Format::of_payload(payload) {
        Some(format) => format!("payload {} is {format}, unlike those before it", index + 1),
        None => format!(
            "payload {} starts with byte {:#04x}, and so is not a row (0 or 1), Arrow or Parquet",
            index + 1,
            payload[0]
        ),
    };
    let error = Error::new(Code::InvalidFormat, reason).at(|place| place.byte = Some(0));
    // Among rows, a payload is an entity.
    let id = log.entities.get(index).filter(|_| log.entities.len() == log.payloads.len());
    error.at(|place| {
        (place.entity, place.entity_id) =
            id.map(|id| (index as u64 + 1, String::from_utf8_lossy(id).into_owned())).unzip()
    })
}
