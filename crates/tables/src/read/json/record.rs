//! Splits JSON text into records: JSON Lines, one array, or objects one after another.

use featureloop_common::json::{Members, parse};
use featureloop_common::{Code, Error, Limits, Result};
use memchr::{memchr2, memchr2_iter};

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
        skip(&mut self.source, if self.framing == Framing::Lines { b"\x1A" } else { b"\x1A," })?;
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
            _ => self.source.extend_until(|text, _| measure(text).0)?,
        };
        let bytes = self.source.consume(len.unwrap_or(self.source.window().len()));
        let may_be_deep = memchr2_iter(b'[', b'{', bytes).nth(self.limits.depth()).is_some();
        let depth = if may_be_deep { measure(bytes).1 } else { 0 };
        let members = self.limits.check_depth(depth).and_then(|()| parse(as_text(bytes)?));
        Ok(Some(Record { bytes, line, members }))
    }
}

/// Consumes white space and the `extra` bytes.
fn skip(source: &mut TextSource, extra: &[u8]) -> Result<()> {
    let len = source
        .extend_until(|text, _| text.iter().position(|byte| !byte.is_ascii_whitespace() && !extra.contains(byte)))?;
    source.consume(len.unwrap_or(source.window().len()));
    Ok(())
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
