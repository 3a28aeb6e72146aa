//! Tables from any format to any other, united by name. It stands behind `Table.from` and `Table.write`.

use featureloop_common::Result;
use featureloop_tables::input::Input;
use featureloop_tables::read::{Wanted, united_schema};
use featureloop_tables::types::conform;

pub use crate::output::OutputSummary;
use crate::table_job::{TableJob, require_table};
use crate::{Host, JobOptions};

pub fn convert(inputs: &[Input], options: &JobOptions, host: &dyn Host) -> Result<OutputSummary> {
    let job = TableJob::open(inputs, &Wanted::default(), options, host, require_table)?;
    let schema = united_schema(&job.tables)?;
    job.run(&schema, |rows, _| conform(&rows.batch, &schema), |_| Ok(()))
}
