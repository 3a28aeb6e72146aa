//! Finds a CSV file's delimiter and its header, from its first records.

use featureloop_common::Result;

use super::record::{self, Cell};
use crate::read::Catalog;
use crate::text::TextSource;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const SAMPLED_RECORDS: usize = 50;

#[derive(Clone, Debug, Default)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// Whether a space follows every delimiter, and so is no part of the cell.
    pub is_padded: bool,
    /// Without the empty ones at the end.
    pub names: Vec<String>,
    /// Where the rows start.
    pub header_end: usize,
}

struct Sample {
    /// Trimmed, and without the empty ones at the end.
    cells: Vec<String>,
    /// With them.
    width: usize,
    is_padded: bool,
    is_flawed: bool,
    end: usize,
}

pub(super) fn detect(source: &TextSource, catalog: &Catalog) -> Result<Dialect> {
    let (stated, start) = sep_line(source.window()).unzip();
    let candidates = catalog.options.delimiter()?.or(stated).map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
    let scored = candidates.into_iter().rev().filter_map(|delimiter| {
        let samples = sample(source, start.unwrap_or(0), delimiter);
        let (header, rows) = samples[header_index(&samples, catalog)?..].split_first()?;
        let agreeing = rows.iter().filter(|row| row.width == header.width && !row.is_flawed).count();
        let score = (known_names(header, catalog), header.cells.len() > 1 && !header.is_flawed, agreeing, header.width);
        let unnamed = |(index, name): (usize, &String)| {
            if name.is_empty() { format!("column_{}", index + 1) } else { name.clone() }
        };
        let names = header.cells.iter().enumerate().map(unnamed).collect();
        let has_spaces = source.window()[..header.end].windows(2).any(|pair| pair == [delimiter, b' ']);
        let is_padded = has_spaces && header.is_padded && rows.iter().all(|row| row.is_padded);
        Some((score, Dialect { delimiter, is_padded, names, header_end: header.end }))
    });
    let nothing = || Dialect { delimiter: b',', header_end: start.unwrap_or(0), ..Dialect::default() };
    Ok(scored.max_by_key(|(score, _)| *score).map_or_else(nothing, |(_, dialect)| dialect))
}

/// Excel's `sep=;`: the delimiter, and where its line ends.
fn sep_line(text: &[u8]) -> Option<(u8, usize)> {
    let line = &text[..memchr::memchr2(b'\n', b'\r', text)?];
    match line.strip_prefix(b"\"").unwrap_or(line) {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, rest @ ..]
            if rest.iter().all(|byte| [b'"', *delimiter].contains(byte)) =>
        {
            Some((*delimiter, line.len()))
        }
        _ => None,
    }
}

fn sample(source: &TextSource, mut start: usize, delimiter: u8) -> Vec<Sample> {
    let (mut samples, mut cells) = (Vec::new(), Vec::<Cell>::new());
    while samples.len() < SAMPLED_RECORDS
        && let Some(split) = record::split(&source.window()[start..], delimiter, source.is_complete(), &mut cells)
    {
        let record = &source.window()[start..start + split.len];
        start += split.len;
        let (Some(last), Ok(text)) = (cells.iter().rposition(|cell| !cell.is_blank(record)), str::from_utf8(record))
        else {
            continue;
        };
        samples.push(Sample {
            cells: cells[..=last]
                .iter()
                .map(|cell| cell.text(text, false).unwrap_or_default().trim().to_owned())
                .collect(),
            width: cells.len(),
            is_padded: cells.len() > 1 && !cells[1..].iter().any(|cell| cell.is_unpadded(record)),
            is_flawed: split.flaw.is_some(),
            end: start,
        });
    }
    samples
}

fn known_names(sample: &Sample, catalog: &Catalog) -> usize {
    sample.cells.iter().filter(|name| catalog.is_named(name)).count()
}

/// The record with the most names that the job knows, or else the first that is wider than a title.
fn header_index(samples: &[Sample], catalog: &Catalog) -> Option<usize> {
    let most_known = samples.iter().map(|sample| known_names(sample, catalog)).max()?;
    if most_known > 0 {
        return samples.iter().position(|sample| known_names(sample, catalog) == most_known);
    }
    let mut widths: Vec<usize> = samples.iter().map(|sample| sample.cells.len()).collect();
    widths.sort_unstable();
    let usual = widths[widths.len() / 2];
    samples.iter().position(|sample| sample.cells.len() * 2 > usual)
}
