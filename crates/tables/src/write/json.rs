//! JSON Lines.

use arrow_array::RecordBatch;
use featureloop_common::Result;

use super::value::object;

pub fn write_json_lines(batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
    let write_row = object(batch.schema_ref().fields().iter().map(|field| field.name().as_str()), batch.columns())?;
    for row in 0..batch.num_rows() {
        write_row(row, out)?;
        out.push(b'\n');
    }
    Ok(())
}
