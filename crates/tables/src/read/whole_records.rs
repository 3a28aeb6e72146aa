//! Bad rows with all their columns, for a job that reads only some.

use arrow_array::{RecordBatch, UInt32Array};
use arrow_select::take::take_record_batch;
use featureloop_common::{Code, Error, Monitor, Result};

use super::{Hint, Origin, RecordContent, Rows, RowsIterator, TableFile, Wanted, open};

/// A text file's records come with its rows. Any other file is read a second time, whole, once a row of it is asked for,
/// so that a clean file costs nothing. Rows are asked for in their order.
#[derive(Default)]
pub struct WholeRecords(Option<SecondReading>);

struct SecondReading {
    table: TableFile,
    batches: RowsIterator,
    batch: RecordBatch,
    /// The count of rows before `batch`.
    first: u64,
}

impl WholeRecords {
    pub fn get(&mut self, table: &TableFile, rows: &Rows, index: usize) -> Result<RecordContent> {
        let row = match &rows.origin {
            Origin::Text(records) => return Ok(records.content(index)),
            Origin::After(before) => before + index as u64,
        };
        let reading = match &mut self.0 {
            Some(reading) if reading.table.file.name == table.file.name && reading.first <= row => reading,
            other => other.insert(SecondReading::new(table)?),
        };
        reading.row(row).map(RecordContent::Row).map_err(|error| error.in_file(&table.file.name))
    }
}

impl SecondReading {
    fn new(table: &TableFile) -> Result<Self> {
        let wanted = Wanted { rest: Some(Hint::Identifier), ..Wanted::default() };
        let files = vec![(table.file.clone(), table.format)];
        let table = open(files, &wanted, &table.catalog.options, &Monitor::default())?.remove(0);
        Ok(Self { batches: table.read_stored(1), batch: RecordBatch::new_empty(table.schema.clone()), first: 0, table })
    }

    fn row(&mut self, row: u64) -> Result<RecordBatch> {
        while row >= self.first + self.batch.num_rows() as u64 {
            self.first += self.batch.num_rows() as u64;
            let rows = self.batches.next().ok_or_else(|| Error::new(Code::Io, "the file changed while it was read"))?;
            self.batch = self.table.complete(rows?)?.batch;
        }
        take_record_batch(&self.batch, &UInt32Array::from(vec![(row - self.first) as u32])).map_err(Error::internal)
    }
}
