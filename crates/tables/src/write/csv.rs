//! CSV and TSV. Null is an empty cell, and empty text is `""`.

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Schema};
use featureloop_common::Result;

use super::value::{Style, formatter};

/// Gives the count of cells that got a leading apostrophe, as [`write_rows`] does.
pub(super) fn write_header(schema: &Schema, delimiter: u8, is_raw: bool, out: &mut Vec<u8>) -> u64 {
    let mut defused = 0;
    for field in schema.fields() {
        let start = out.len();
        out.extend_from_slice(field.name().as_bytes());
        defused += u64::from(!is_raw && defuse(out, start));
        quote_if_needed(out, start, delimiter);
        out.push(delimiter);
    }
    out.pop();
    out.push(b'\n');
    defused
}

pub(super) fn write_rows(batch: &RecordBatch, delimiter: u8, is_raw: bool, out: &mut Vec<u8>) -> Result<u64> {
    let columns = batch.columns().iter().map(|column| {
        let (is_text, is_plain) = (column.data_type() == &DataType::Utf8, column.data_type().is_primitive());
        Ok((formatter(column, Style::Bare)?, column.logical_nulls(), is_text, is_plain))
    });
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let mut defused = 0;
    for row in 0..batch.num_rows() {
        for (index, (write_value, nulls, is_text, is_plain)) in columns.iter().enumerate() {
            if index > 0 {
                out.push(delimiter);
            }
            let start = out.len();
            write_value(row, out)?;
            if !is_plain && nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                defused += u64::from(*is_text && !is_raw && defuse(out, start));
                quote_if_needed(out, start, delimiter);
            }
        }
        out.push(b'\n');
    }
    Ok(defused)
}

/// Puts an apostrophe before the cell at `start` if a spreadsheet would run it as a formula.
fn defuse(out: &mut Vec<u8>, start: usize) -> bool {
    let is_formula = match &out[start..] {
        [b'+' | b'-', rest @ ..] => !rest.iter().all(|byte| byte.is_ascii_digit() || *byte == b'.'),
        [b'=' | b'@' | b'\t' | b'\r', ..] => true,
        _ => false,
    };
    if is_formula {
        out.insert(start, b'\'');
    }
    is_formula
}

fn quote_if_needed(out: &mut Vec<u8>, start: usize, delimiter: u8) {
    let cell = &out[start..];
    let is_special = |&byte: &u8| byte == delimiter || matches!(byte, b'"' | b'\n' | b'\r');
    if matches!(cell, [] | [b' ', ..] | [.., b' ']) || cell.iter().any(is_special) {
        let cell = out.split_off(start);
        out.push(b'"');
        for part in cell.split_inclusive(|&byte| byte == b'"') {
            out.extend_from_slice(part);
            out.extend(part.last().filter(|&&last| last == b'"'));
        }
        out.push(b'"');
    }
}
