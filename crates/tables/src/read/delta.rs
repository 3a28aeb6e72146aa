//! A Parquet file as a part of its Delta table: with the table's columns, and without its deleted rows.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Fields, Schema, SchemaRef};
use featureloop_common::Result;

use crate::delta::DeltaFile;
use crate::types::batch_of;

#[derive(Clone)]
pub(super) struct Mapping {
    file: Arc<DeltaFile>,
    /// The wanted columns: each one's position in the table, and among `read`.
    columns: Vec<(usize, Option<usize>)>,
    schema: SchemaRef,
    /// The positions in the file of the columns to read, in order.
    pub read: Vec<usize>,
}

impl Mapping {
    pub fn new(file: &Arc<DeltaFile>, wanted: &[usize], stored: &Fields) -> Result<Self> {
        let is_partition = |position: usize| file.values.iter().any(|(own, _)| *own == position);
        let find = |&position: &usize| {
            if is_partition(position) { Ok(None) } else { file.columns[position].position_in(stored) }
        };
        let found = wanted.iter().map(find).collect::<Result<Vec<_>>>()?;
        let mut read: Vec<usize> = found.iter().flatten().copied().collect();
        read.sort_unstable();
        let among_read = found.into_iter().map(|at| read.binary_search(&at?).ok());
        let fields: Vec<_> = wanted.iter().map(|&position| file.columns[position].field.clone()).collect();
        let columns = wanted.iter().copied().zip(among_read).collect();
        Ok(Self { file: file.clone(), columns, schema: Arc::new(Schema::new(fields)), read })
    }

    /// Gives what takes each of the file's batches, in order.
    pub fn start(self) -> Result<impl FnMut(RecordBatch) -> Result<RecordBatch>> {
        let mut deleted = self.file.deleted_rows()?;
        Ok(move |batch| {
            let batch = deleted.remove_from(batch)?;
            let column_of = |&(position, at): &(usize, Option<usize>)| {
                let column = &self.file.columns[position];
                match self.file.values.iter().find(|(own, _)| *own == position) {
                    Some((_, value)) => column.repeat(value.as_deref(), batch.num_rows()),
                    None => column.adopt(at.map(|at| batch.column(at)), batch.num_rows()),
                }
            };
            batch_of(&self.schema, self.columns.iter().map(column_of).collect::<Result<_>>()?, batch.num_rows())
        })
    }
}
