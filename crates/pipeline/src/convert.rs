//! Tables from any format to any other, united by name. It stands behind `Table.from` and `Table.write`.

use featureloop_common::{Code, Error, Locate, Result};
use featureloop_tables::input::{self, Input};
use featureloop_tables::read::{self, Hint, Rows, TableFile, TableFormat, Wanted};
use featureloop_tables::types::conform;

use crate::ordered::{Emit, run_ordered};
pub use crate::output::OutputSummary;
use crate::output::{Destination, Product};
use crate::{Host, JobOptions};

pub fn convert(inputs: &[Input], options: &JobOptions, host: &dyn Host) -> Result<OutputSummary> {
    options.text.check()?;
    let (files, monitor) = (input::find(inputs, &|_| true)?, host.monitor());
    let destination = Destination::new(options, &files, false)?;
    monitor.begin(files.iter().map(|file| file.size).sum());

    let detect = |file: input::InputFile| {
        let format = TableFormat::detect(&file.open().in_file(&file.name)?.head, &options.text);
        let not_a_table =
            || Error::new(Code::InvalidInput, "this is not Parquet, Arrow, CSV or JSON").in_file(&file.name);
        Ok((file.clone(), format.ok_or_else(not_a_table)?))
    };
    let files = files.into_iter().map(detect).collect::<Result<_>>()?;
    let tables = read::open(files, &Wanted { columns: Vec::new(), rest: Some(Hint::Auto) }, &options.text, monitor)?;
    let schema = read::united_schema(&tables)?;

    let mut output = destination.open(&[("part-00000".to_owned(), schema.clone())], host)?;
    let source = tables.iter().flat_map(|table| table.read().map(move |rows| Ok((table, rows?))));
    let work = |(table, rows): (&TableFile, Rows), emit: Emit<Product>| {
        monitor.add_bytes(rows.bytes_read);
        rows.rejected.iter().try_for_each(|record| destination.tolerate(&record.error))?;
        emit(Product::Bad(rows.rejected))?;
        emit(destination.rows(0, conform(&rows.batch, &schema).in_file(&table.file.name)?)?)
    };
    run_ordered(destination.threads(), monitor, source, || work, |product| output.add(product))?;
    output.commit()
}
