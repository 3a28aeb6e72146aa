//! The frame of a job that turns each batch of some tables into a batch of its output.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use featureloop_common::{Locate, Result};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{BadRecord, Rows, TableFile, TableFormat, Wanted};

use crate::intake::open_tables;
use crate::ordered::{Emit, run_ordered};
use crate::output::{Destination, ONLY_TABLE, OutputSummary, Product};
use crate::{Host, JobOptions};

pub(crate) struct TableJob<'a> {
    pub tables: Vec<TableFile>,
    destination: Destination,
    host: &'a dyn Host,
}

impl<'a> TableJob<'a> {
    /// `format_of` is given the format that a file shows, if it shows one.
    pub fn open(
        inputs: &[Input],
        wanted: &Wanted,
        options: &JobOptions,
        host: &'a dyn Host,
        format_of: impl Fn(Option<TableFormat>) -> Result<TableFormat>,
    ) -> Result<Self> {
        options.text.check()?;
        let files = input::find(inputs, &|_| true)?;
        let destination = Destination::new(options, &files, false, host.storage())?;
        host.monitor().begin(files.iter().map(|file| file.size).sum());
        Ok(Self { tables: open_tables(files, wanted, &options.text, host.monitor(), format_of)?, destination, host })
    }

    /// `transform` adds the rows that it leaves out to the bad records. `accept` hears of the output's count of rows,
    /// and can still refuse it.
    pub fn run(
        &self,
        schema: &SchemaRef,
        transform: impl Fn(&Rows, &mut Vec<BadRecord>) -> Result<RecordBatch> + Sync,
        accept: impl FnOnce(u64) -> Result<()>,
    ) -> Result<OutputSummary> {
        let (destination, monitor) = (&self.destination, self.host.monitor());
        let mut output = destination.open(&[(ONLY_TABLE.to_owned(), schema.clone())], self.host)?;
        let source = self
            .tables
            .iter()
            .flat_map(|table| table.read_on(destination.threads()).map(move |rows| Ok((table, rows?))));
        let work = |(table, mut rows): (&TableFile, Rows), emit: Emit<Product>| {
            monitor.add_bytes(rows.bytes_read);
            let mut bad_records = std::mem::take(&mut rows.rejected);
            let batch = transform(&rows, &mut bad_records).in_file(&table.file.name)?;
            bad_records.sort_by_key(|record| (record.error.place().line, record.error.place().row));
            for record in &mut bad_records {
                record.error = record.error.clone().in_file(&table.file.name);
                destination.tolerate(&record.error)?;
            }
            emit(Product::Bad(bad_records))?;
            emit(destination.rows(0, batch)?)
        };
        run_ordered(destination.threads(), monitor, source, || work, |product| output.add(product))?;
        accept(monitor.progress().rows)?;
        output.commit()
    }
}
