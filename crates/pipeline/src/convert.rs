//! Tables from any format to any other, united by name. It stands behind `Table.from` and `Table.write`.

use std::sync::Arc;

use arrow_schema::Schema;
use featureloop_common::Result;
use featureloop_tables::input::Input;
use featureloop_tables::read::{Wanted, united_columns};
use featureloop_tables::types::conform;

use crate::intake::require_table;
pub use crate::output::OutputSummary;
use crate::table_job::TableJob;
use crate::{Host, JobOptions};

pub fn convert(inputs: &[Input], options: &JobOptions, host: &dyn Host) -> Result<OutputSummary> {
    let job = TableJob::open(inputs, &Wanted::default(), options, host, require_table)?;
    let schema = Arc::new(Schema::new(united_columns(&job.tables, |_| true)?));
    job.run(&schema, |rows, _| conform(&rows.batch, &schema), |_| Ok(()))
}
