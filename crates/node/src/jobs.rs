//! Every job by its name. Those with a dot are the steps of a job on a cluster.

use featureloop_common::{Error, Result};
use featureloop_pipeline::{Host, cluster, consistency, convert, decode, history, proto, push, show};
use featureloop_tables::input::Input;

use crate::boundary::{parse_options, to_json};
use crate::{log, text};

/// Gives the JSON text of the job's summary.
pub fn run(name: &str, inputs: &[Input], options: &str, host: &dyn Host) -> Result<String> {
    macro_rules! run {
        ($job:path) => {
            to_json(&$job(inputs, &parse_options(options)?, host)?)
        };
        ($job:path, no inputs) => {
            to_json(&$job(&parse_options(options)?, host)?)
        };
    }
    match name {
        "backfill" => run!(consistency::backfill),
        "compare" => run!(consistency::compare),
        "consistency" => run!(consistency::check),
        "convert" => run!(convert::convert),
        "decode" => run!(decode::decode),
        "history" => run!(history::run),
        "inspect" => run!(decode::inspect),
        "mockHistory" => run!(history::mock, no inputs),
        "proto" => run!(proto::run),
        "push" => run!(push::push),
        "sendMessages" => run!(push::send_messages),
        "show" => run!(show::show),
        "trainingBatches" => run!(history::training_batches),

        "cluster.discard" => run!(cluster::discard, no inputs),
        "cluster.finishTable" => run!(cluster::finish_table, no inputs),
        "cluster.merge" => run!(consistency::merge_partials),
        "cluster.settle" => to_json(&cluster::settle(parse_options(options)?)?),
        "compare.list" => run!(consistency::compare_shards::list),
        "compare.scatter" => run!(consistency::compare_shards::scatter),
        "compare.gather" => run!(consistency::compare_shards::gather),
        "compare.finish" => run!(consistency::compare_shards::finish),
        "consistency.list" => run!(consistency::check_shards::list),
        "consistency.scatter" => run!(consistency::check_shards::scatter),
        "consistency.gather" => run!(consistency::check_shards::gather),
        "consistency.finish" => run!(consistency::check_shards::finish),
        "decode.list" => run!(decode::list),
        "decode.envelope" => log::envelope_of(inputs, options),
        "history.list" => run!(history::shards::list),
        "history.scatter" => run!(history::shards::scatter),
        "history.finish" => run!(history::shards::finish, no inputs),
        "proto.list" => run!(cluster::list_tables),
        "push.details" => text::read_metadata(options.to_owned()).0,
        "push.list" => run!(push::shards::list),
        "push.scatter" => run!(push::shards::scatter),
        "push.records" => run!(push::shards::records),
        _ => Err(Error::internal(format!("there is no job {name}"))),
    }
}
