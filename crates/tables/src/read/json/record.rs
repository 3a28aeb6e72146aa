//! Splits JSON text into records: JSON Lines, one array, or objects one after another.

use featureloop_common::json::{Members, parse};
use featureloop_common::{Code, Error, Limits, Result};
use memchr::{memchr2, memchr2_iter};
use serde::de::IgnoredAny;

use crate::read::text_batch::as_text;
use crate::text::TextSource;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    /// A bad line spoils only itself.
    Lines,
    Objects,
    OpenArray,
}

pub(super) struct Records {
    source: TextSource,
    framing: Framing,
    limits: Limits,
}

pub(super) struct Record<'a> {
    pub bytes: &'a [u8],
    pub line: u64,
    pub members: Result<Members<'a>>,
}

impl Records {
    pub fn new(mut source: TextSource, limits: Limits) -> Result<Self> {
        skip(&mut source, b"")?;
        let first_line = source.window().split(|&byte| byte == b'\n' || byte == b'\r').next().unwrap_or_default();
        let framing = match first_line.trim_ascii() {
            [b'[', ..] => Framing::OpenArray,
            [b'{'] => Framing::Objects,
            _ => Framing::Lines,
        };
        source.consume(usize::from(framing == Framing::OpenArray));
        Ok(Self { source, framing, limits })
    }

    pub fn next(&mut self) -> Result<Option<Record<'_>>> {
        let indent = skip(&mut self.source, if self.framing == Framing::Lines { b"\x1A" } else { b"\x1A," })?;
        let (line, first) = (self.source.line(), self.source.window().first().copied());
        let len = match (self.framing, first) {
            (Framing::OpenArray, Some(b']')) => {
                self.source.consume(1);
                self.framing = Framing::Objects;
                return self.next();
            }
            (Framing::OpenArray, None) => {
                self.framing = Framing::Objects;
                let error = Error::new(Code::InvalidInput, "the array is never closed, so the file is cut short");
                return Ok(Some(Record { bytes: &[], line, members: Err(error) }));
            }
            (_, None) => return Ok(None),
            (Framing::Lines, _) => self.source.extend_until(|text, _| memchr2(b'\n', b'\r', text))?,
            _ => self.source.extend_until(|text, is_complete| record_length(text, indent, is_complete))?,
        };
        let bytes = self.source.consume(len.unwrap_or(self.source.window().len()));
        let may_be_deep = memchr2_iter(b'[', b'{', bytes).nth(self.limits.depth()).is_some();
        let depth = if may_be_deep { measure(bytes).1 } else { 0 };
        let members = self.limits.check_depth(depth).and_then(|()| parse(as_text(bytes)?));
        Ok(Some(Record { bytes, line, members }))
    }
}

/// Consumes white space and the `extra` bytes, and gives how many of them are on the last line.
fn skip(source: &mut TextSource, extra: &[u8]) -> Result<usize> {
    let len = source
        .extend_until(|text, _| text.iter().position(|byte| !byte.is_ascii_whitespace() && !extra.contains(byte)))?;
    let skipped = source.consume(len.unwrap_or(source.window().len()));
    Ok(skipped.iter().rev().take_while(|byte| !b"\r\n".contains(byte)).count())
}

/// Where the record that starts `text` ends. One that has lost a bracket or a quote would run on through its neighbours,
/// so it ends before the next line that opens an object and is indented no further than it was.
fn record_length(text: &[u8], indent: usize, is_complete: bool) -> Option<usize> {
    /// How far past such a line a sound record may go, so that each damaged one is not followed to the file's end.
    const PATIENCE: usize = 4 << 20;
    let length = measure(text).0;
    let record = &text[..length.unwrap_or(text.len())];
    let opens_record =
        |&at: &usize| text[at + 1..].iter().take(indent.max(1) + 1).find(|byte| !b" \t".contains(byte)) == Some(&b'{');
    let Some(next) = memchr2_iter(b'\n', b'\r', record).find(opens_record) else { return length };
    match length {
        Some(_) if serde_json::from_slice::<IgnoredAny>(record).is_ok() => length,
        None if !is_complete && text.len() - next < PATIENCE => None,
        _ => Some(next),
    }
}

/// The length of the value that starts `text`, if it ends there, and its depth. Only brackets and strings count.
fn measure(text: &[u8]) -> (Option<usize>, usize) {
    let (mut at, mut depth, mut deepest) = (0, 0usize, 0);
    while let Some(&byte) = text.get(at) {
        at += 1;
        match byte {
            b'"' => loop {
                let Some(found) = text.get(at..).and_then(|rest| memchr2(b'"', b'\\', rest)) else {
                    return (None, deepest);
                };
                let is_end = text[at + found] == b'"';
                at += found + if is_end { 1 } else { 2 };
                if is_end {
                    break;
                }
            },
            b'[' | b'{' => {
                depth += 1;
                deepest = deepest.max(depth);
            }
            b']' | b'}' | b',' if depth == 0 => return (Some((at - 1).max(1)), deepest),
            b']' | b'}' if depth == 1 => return (Some(at), deepest),
            b']' | b'}' => depth -= 1,
            _ => {}
        }
    }
    (None, deepest)
}
