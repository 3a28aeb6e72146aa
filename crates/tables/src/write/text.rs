//! A table for people to read.

use std::fmt::Write as _;
use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use featureloop_common::Result;
use featureloop_common::words::counted;
use serde::Deserialize;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::cannot_write;
use super::value::{Style, formatter};

const GAP: &str = "  ";
/// On a screen a longer cell is cut; elsewhere it only pushes its own row out of line.
const WIDEST_COLUMN: usize = 32;

/// The part of a table that a screen shows. With no bounds, every value is written in full.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub struct Viewport {
    pub width: Option<usize>,
    pub rows: Option<usize>,
}

pub(super) struct TextWriter<W> {
    output: W,
    schema: SchemaRef,
    viewport: Viewport,
    /// Of the columns that are shown. The first batch sets them, so that the rest can stream.
    widths: Option<Vec<usize>>,
    rows: usize,
}

impl<W: Write> TextWriter<W> {
    pub fn new(output: W, schema: &SchemaRef, viewport: Viewport) -> Self {
        Self { output, schema: schema.clone(), viewport, widths: None, rows: 0 }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let room = self.viewport.rows.map_or(usize::MAX, |rows| rows.saturating_sub(self.rows));
        self.rows += batch.num_rows();
        let rows = cells(&batch.slice(0, batch.num_rows().min(room)))?;
        let mut text = String::new();
        if self.widths.is_none() {
            let names: Vec<String> = self.schema.fields().iter().map(|field| escaped(field.name())).collect();
            let widths = self.fit(&names, &rows);
            self.write_line(&names, &widths, &mut text);
            self.write_line(&widths.iter().map(|&width| "─".repeat(width)).collect::<Vec<_>>(), &widths, &mut text);
            self.widths = Some(widths);
        }
        rows.iter().for_each(|row| self.write_line(row, self.widths.as_deref().unwrap_or_default(), &mut text));
        self.output.write_all(text.as_bytes()).and_then(|()| self.output.flush()).map_err(cannot_write)
    }

    fn fit(&self, names: &[String], rows: &[Vec<String>]) -> Vec<usize> {
        let widths = names.iter().enumerate().map(|(index, name)| {
            rows.iter().map(|row| row[index].width()).max().unwrap_or(0).min(WIDEST_COLUMN).max(name.width())
        });
        let mut used = 0;
        let fits = |width: &usize| {
            let is_first = used == 0;
            used += width + GAP.len();
            is_first || self.viewport.width.is_none_or(|screen| used - GAP.len() <= screen)
        };
        widths.take_while(fits).collect()
    }

    fn write_line(&self, cells: &[String], widths: &[usize], text: &mut String) {
        for ((cell, &width), field) in cells.iter().zip(widths).zip(self.schema.fields()) {
            let cell = if self.viewport.width.is_some() { &cut(cell, width) } else { cell };
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            text.extend(if field.data_type().is_numeric() { [&padding, cell, GAP] } else { [cell, &padding, GAP] });
        }
        text.truncate(text.trim_end_matches(' ').len());
        text.push('\n');
    }

    pub fn finish(mut self) -> Result<W> {
        self.write(&RecordBatch::new_empty(self.schema.clone()))?;
        let hidden_rows = self.viewport.rows.map_or(0, |shown| self.rows.saturating_sub(shown));
        let hidden_columns = self.schema.fields().len() - self.widths.as_ref().map_or(0, Vec::len);
        let hidden =
            [(hidden_rows, "more row"), (hidden_columns, "more column")].into_iter().filter(|(count, _)| *count > 0);
        let hidden: Vec<String> = hidden.map(|(count, noun)| counted(count, noun)).collect();
        if !hidden.is_empty() {
            writeln!(self.output, "… {}; see all with --json or -o", hidden.join(" and ")).map_err(cannot_write)?;
        }
        Ok(self.output)
    }
}

fn cells(batch: &RecordBatch) -> Result<Vec<Vec<String>>> {
    let mut rows = vec![Vec::with_capacity(batch.num_columns()); batch.num_rows()];
    let mut bytes = Vec::new();
    for column in batch.columns() {
        let (write_value, nulls) = (formatter(column, Style::Bare)?, column.logical_nulls());
        for (index, row) in rows.iter_mut().enumerate() {
            bytes.clear();
            write_value(index, &mut bytes)?;
            let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(index));
            row.push(if is_null { "null".to_owned() } else { escaped(&String::from_utf8_lossy(&bytes)) });
        }
    }
    Ok(rows)
}

/// Spells out the characters that would move a terminal's cursor, change its state or reorder its text.
fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}') {
            _ = write!(safe, "{}", character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

fn cut(cell: &str, width: usize) -> String {
    if cell.width() <= width {
        return cell.to_owned();
    }
    let mut used = 1;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= width
    };
    cell.chars().take_while(fits).chain(['…']).collect()
}
