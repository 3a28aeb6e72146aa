//! Splits CSV text into records and cells.
//!
//! Written here because the usual parsers accept an unclosed quote, and do not tell `""` from an empty cell.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr2, memchr3};

#[derive(Clone, Debug)]
pub(super) struct Cell {
    /// In the record, without its quotes.
    range: Range<usize>,
    is_quoted: bool,
}

impl Cell {
    /// `None` when nothing at all was written.
    pub fn text<'a>(&self, record: &'a str, is_padded: bool) -> Option<Cow<'a, str>> {
        let text = &record[self.range.clone()];
        if self.is_quoted {
            return Some(if memchr(b'"', text.as_bytes()).is_some() {
                text.replace("\"\"", "\"").into()
            } else {
                text.into()
            });
        }
        let text = if is_padded { text.trim_matches(' ') } else { text };
        (!text.is_empty()).then_some(text.into())
    }

    pub fn is_blank(&self, record: &[u8]) -> bool {
        record[self.range.clone()].trim_ascii().is_empty()
    }

    /// Whether it is text with no quotes and no space before it.
    pub fn is_unpadded(&self, record: &[u8]) -> bool {
        !self.is_quoted && record[self.range.clone()].first().is_some_and(|&first| first != b' ')
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Split {
    /// With the line ending.
    pub len: usize,
    pub flaw: Option<&'static str>,
}

/// Finds the record at the start of `text`, and puts its cells in `cells`. `None` when it needs more text, or none is left.
pub(super) fn split(text: &[u8], delimiter: u8, is_complete: bool, cells: &mut Vec<Cell>) -> Option<Split> {
    cells.clear();
    if text.is_empty() {
        return None;
    }
    let or_end = |found: Option<usize>, from: usize| found.map(|at| from + at).or(is_complete.then_some(text.len()));
    let (mut start, mut flaw) = (0, None);
    loop {
        let opening = start + text[start..].iter().take_while(|&&byte| byte == b' ' && byte != delimiter).count();
        let end = if text.get(opening) == Some(&b'"') {
            let Some(closing) = closing_quote(text, opening + 1) else {
                // Only this line is lost; the reader goes on with the next.
                let line_end = is_complete.then(|| or_end(memchr2(b'\n', b'\r', &text[opening..]), opening))??;
                return Some(Split {
                    len: after_line_ending(text, line_end, true)?,
                    flaw: Some("a quote is never closed"),
                });
            };
            cells.push(Cell { range: opening + 1..closing, is_quoted: true });
            let end = or_end(memchr3(delimiter, b'\n', b'\r', &text[closing + 1..]), closing + 1)?;
            if !text[closing + 1..end].trim_ascii().is_empty() {
                flaw = Some("text follows a closing quote; a quote inside quotes must be doubled");
            }
            end
        } else {
            let end = or_end(memchr3(delimiter, b'\n', b'\r', &text[start..]), start)?;
            cells.push(Cell { range: start..end, is_quoted: false });
            end
        };
        if text.get(end) != Some(&delimiter) {
            return Some(Split { len: after_line_ending(text, end, is_complete)?, flaw });
        }
        start = end + 1;
    }
}

fn closing_quote(text: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr(b'"', &text[from..])?;
        if text.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}

fn after_line_ending(text: &[u8], end: usize, is_complete: bool) -> Option<usize> {
    match text[end..] {
        [] => Some(end),
        [b'\r'] if !is_complete => None,
        [b'\r', b'\n', ..] => Some(end + 2),
        _ => Some(end + 1),
    }
}
