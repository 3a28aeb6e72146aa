//! The `proto decode` and `proto encode` jobs, and the same conversions for a few messages in memory.

mod decode;
mod encode;
mod functions;
mod in_memory;
mod options;
mod source;

use arrow_array::{BooleanArray, RecordBatch};
use featureloop_common::{Error, Result};
use featureloop_protobuf::{Direction, Fault};
use featureloop_tables::input::Input;
use featureloop_tables::read::{BadRecord, RecordContent, Rows};

pub use self::in_memory::InMemory;
pub use self::options::ProtoOptions;
use crate::Host;
use crate::output::OutputSummary;

pub fn run(inputs: &[Input], options: &ProtoOptions, host: &dyn Host) -> Result<OutputSummary> {
    let converter = options.converter(host.storage())?;
    match options.direction {
        Direction::Decode => decode::run(inputs, &converter, options, host),
        Direction::Encode => encode::run(inputs, &converter, options, host),
    }
}

/// Moves the rows that have a fault from the output's batch to the bad records.
fn set_aside(
    output: RecordBatch,
    faults: Vec<Fault>,
    rows: &Rows,
    bad_records: &mut Vec<BadRecord>,
) -> Result<RecordBatch> {
    if faults.is_empty() {
        return Ok(output);
    }
    let mut is_good = vec![true; output.num_rows()];
    for Fault { row, error } in faults {
        if std::mem::replace(&mut is_good[row], false) {
            let content = RecordContent::Row(rows.batch.slice(row, 1));
            bad_records.push(BadRecord { error: error.at(|place| rows.locate(row, place)), content });
        }
    }
    arrow_select::filter::filter_record_batch(&output, &BooleanArray::from(is_good)).map_err(Error::internal)
}

fn shortened_times_warning(count: u64) -> Option<String> {
    let times = featureloop_common::words::counted(count as usize, "time");
    (count > 0).then(|| format!("{times} lost digits below a microsecond. --time-unit ns keeps them."))
}
