//! The steps of a job that runs on many machines. The host, which is Spark, moves the bytes between them.
//!
//! 1. `list` finds the files, once.
//! 2. `scatter` checks a share of one input, sets its bad records aside, and sends each good row to its key's shard.
//! 3. `settle` merges the [`Notes`] of all scatters: what no shard could know alone.
//! 4. `gather` is the ordinary job, on one shard.
//! 5. `finish` merges what the shards measured, and moves the files that they staged into the output.
//!
//! Jobs that need no shuffle go from `list` to the ordinary job, and then to [`finish_table`].

mod finish;
mod listing;
mod notes;
mod parcels;
mod scatter;

use std::collections::BTreeSet;
use std::path::PathBuf;

use featureloop_common::time::Day;
use serde::Deserialize;

pub(crate) use self::finish::{adopt_quarantines, adopt_tables};
pub use self::finish::{discard, finish_table};
pub use self::listing::{Listing, list_tables};
pub use self::notes::{Notes, settle};
pub(crate) use self::parcels::Parcels;
pub(crate) use self::scatter::{Routes, Scatter};

/// The options that a step has beside its job's.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Cluster {
    /// With none, a scatter only checks its rows and takes notes.
    pub(crate) shards: u32,
    pub(crate) shard: u32,
    /// Settled.
    pub(crate) notes: Notes,
    /// The outputs that tasks have staged, in order.
    pub(crate) parts: Vec<PathBuf>,
    /// Of a consistency check: the days that need no work, and when it began.
    pub(crate) complete_days: BTreeSet<Day>,
    pub(crate) started_micros: i64,
}
