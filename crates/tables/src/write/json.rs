//! JSON Lines.

use arrow_array::{ArrayRef, RecordBatch};
use featureloop_common::Result;

use super::value::{Style, formatter, object};

pub fn write_json_lines(batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
    let write_row = object(batch.schema_ref().fields().iter().map(|field| field.name().as_str()), batch.columns())?;
    for row in 0..batch.num_rows() {
        write_row(row, out)?;
        out.push(b'\n');
    }
    Ok(())
}

/// The JSON text of some rows of an array. A row beyond its end is null.
pub fn json_values(array: &ArrayRef, rows: impl Iterator<Item = usize>) -> Result<Vec<String>> {
    let write = formatter(array, Style::Json)?;
    let text = |row| {
        let mut json = Vec::new();
        if row < array.len() {
            write(row, &mut json)?
        } else {
            json.extend(b"null")
        }
        Ok(String::from_utf8_lossy(&json).into_owned())
    };
    rows.map(text).collect()
}
