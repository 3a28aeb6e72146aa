//! A window on a text file, as UTF-8 whatever the file's encoding.

use std::io::Read;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use featureloop_common::{Code, Error, Limits, Result};

use super::TextOptions;

const SMALLEST_READ: usize = 256 << 10;

enum Transcoding {
    /// All bytes so far were ASCII, which UTF-8 and Windows-1252 share.
    Undecided,
    /// Passed on unchecked, so that a damaged byte spoils its own record and not the file.
    Utf8,
    Other(Decoder),
}

pub(crate) struct TextSource {
    reader: Box<dyn Read + Send>,
    transcoding: Transcoding,
    limits: Limits,
    text: Vec<u8>,
    start: usize,
    is_complete: bool,
    line: u64,
}

impl TextSource {
    pub fn new(reader: Box<dyn Read + Send>, options: &TextOptions) -> Result<Self> {
        let (transcoding, limits) = (Transcoding::Undecided, options.limits);
        let mut source = Self { reader, transcoding, limits, text: Vec::new(), start: 0, is_complete: false, line: 1 };
        source.read(SMALLEST_READ)?;
        let marked = Encoding::for_bom(&source.text);
        source.text.drain(..marked.map_or(0, |(_, mark_len)| mark_len));
        let encoding = marked.map(|(encoding, _)| encoding).or(options.encoding()?).or(unmarked_utf16(&source.text));
        source.transcoding = encoding.map_or(Transcoding::Undecided, Transcoding::from);
        source.transcode(0)?;
        Ok(source)
    }

    /// What has been read and not consumed.
    pub fn window(&self) -> &[u8] {
        &self.text[self.start..]
    }

    /// Whether the window reaches the end of the file.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// The line on which the window starts.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Drops `len` bytes from the window's start, and gives them.
    pub fn consume(&mut self, len: usize) -> &[u8] {
        let (start, text) = (self.start, &self.text);
        let ends_line = |&at: &usize| text[start + at] == b'\n' || text.get(start + at + 1) != Some(&b'\n');
        self.line += memchr::memchr2_iter(b'\n', b'\r', &text[start..start + len]).filter(ends_line).count() as u64;
        self.start += len;
        &text[start..start + len]
    }

    /// Reads until `find` sees a whole record at the window's start. It is told whether more text may follow.
    pub fn extend_until<T>(&mut self, mut find: impl FnMut(&[u8], bool) -> Option<T>) -> Result<Option<T>> {
        loop {
            let found = find(self.window(), self.is_complete);
            if found.is_some() || self.is_complete {
                return Ok(found);
            }
            self.limits
                .check_size("the record", self.window().len())
                .map_err(|error| error.at(|place| place.line = Some(self.line)))?;
            self.text.drain(..std::mem::take(&mut self.start));
            // Doubling keeps the repeated searches linear in the record's length.
            let kept = self.text.len();
            self.read(kept.min(self.limits.max_record_size - kept + 1).max(SMALLEST_READ))?;
            self.transcode(kept)?;
        }
    }

    fn read(&mut self, len: usize) -> Result<()> {
        self.text.reserve_exact(len);
        let read = self.reader.by_ref().take(len as u64).read_to_end(&mut self.text);
        self.is_complete = read.map_err(|cause| Error::io("cannot read the file", cause))? < len;
        Ok(())
    }

    /// Turns the bytes from `fresh` on into UTF-8.
    fn transcode(&mut self, fresh: usize) -> Result<()> {
        if matches!(self.transcoding, Transcoding::Undecided) && !self.text[fresh..].is_ascii() {
            // The read may have stopped inside the very character that would decide.
            if !self.is_complete {
                self.read(SMALLEST_READ)?;
            }
            let Some(encoding) = utf8_or_windows(&self.text[fresh..]) else {
                self.consume(self.window().iter().take_while(|byte| byte.is_ascii()).count());
                return Err(self.wrong_encoding(
                    Code::AmbiguousInput,
                    "the text is neither UTF-8 nor, by its looks, Windows-1252",
                ));
            };
            self.transcoding = encoding.into();
        }
        let Transcoding::Other(decoder) = &mut self.transcoding else { return Ok(()) };
        let stored = self.text.split_off(fresh);
        self.text.resize(fresh + 3 * stored.len() + 16, 0);
        let (result, _, written) =
            decoder.decode_to_utf8_without_replacement(&stored, &mut self.text[fresh..], self.is_complete);
        self.text.truncate(fresh + written);
        if result == DecoderResult::InputEmpty {
            return Ok(());
        }
        let reason = format!("the text is not valid {}", decoder.encoding().name());
        self.consume(self.window().len());
        Err(self.wrong_encoding(Code::InvalidInput, &reason))
    }

    fn wrong_encoding(&self, code: Code, reason: &str) -> Error {
        Error::new(code, reason).hint("Name its encoding with --encoding.").at(|place| place.line = Some(self.line))
    }
}

impl From<&'static Encoding> for Transcoding {
    fn from(encoding: &'static Encoding) -> Self {
        if encoding == UTF_8 { Self::Utf8 } else { Self::Other(encoding.new_decoder_without_bom_handling()) }
    }
}

/// Tables start with ASCII, which in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = bytes.as_chunks::<2>().0.get(..4)?;
    let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let is_ascii_at = |low: usize| pairs.iter().all(|pair| is_text(pair[low]) && pair[1 - low] == 0);
    [UTF_16LE, UTF_16BE].into_iter().enumerate().find(|(low, _)| is_ascii_at(*low)).map(|(_, encoding)| encoding)
}

/// Windows-1252 almost never forms a valid UTF-8 sequence, and damaged UTF-8 still has mostly valid ones.
/// `None` for what looks like another code page, in which Windows-1252 would read nonsense.
fn utf8_or_windows(bytes: &[u8]) -> Option<&'static Encoding> {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    if valid >= invalid {
        return Some(UTF_8);
    }
    // Western words have an accent here and there. Other scripts have long runs, or bytes that Western text lacks.
    let is_foreign = |run: &&[u8]| run.len() > 2 || run.iter().any(|byte| b"\x81\x83\x8D\x8F\x90\x9D".contains(byte));
    let runs = bytes.split(u8::is_ascii);
    let (foreign, all): (usize, usize) =
        (runs.clone().filter(is_foreign).map(<[u8]>::len).sum(), runs.map(<[u8]>::len).sum());
    (2 * foreign <= all).then_some(WINDOWS_1252)
}

/// Reads a whole text file as UTF-8. It counts as one record.
pub fn read_text(reader: Box<dyn Read + Send>, options: &TextOptions) -> Result<Vec<u8>> {
    let mut source = TextSource::new(reader, options)?;
    source.extend_until(|_, is_complete| is_complete.then_some(()))?;
    Ok(source.text)
}

/// The first bytes of a file as UTF-8, or `None` when they are not text.
pub fn decode_text(head: &[u8], options: &TextOptions) -> Option<String> {
    let encoding = options.encoding().ok().flatten().or(unmarked_utf16(head)).unwrap_or(WINDOWS_1252);
    let (text, ..) = encoding.decode(head);
    // Binary data has control characters throughout; text may hold a stray one in a cell, but not in its first line.
    let is_control = |character: char| character < ' ' && !matches!(character, '\t' | '\n' | '\r');
    let first_line = text.trim_start_matches(['\n', '\r']).lines().next().unwrap_or_default();
    (!first_line.contains(is_control) && text.matches(is_control).count() * 50 <= text.len()).then(|| text.into_owned())
}
