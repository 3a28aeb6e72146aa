//! The one way in which jobs sort and join more rows than memory holds.
//!
//! A job gives each row a 64-bit key, usually a hash. A [`Shuffle`] divides the rows of one or more tables, its sides, into
//! [`Partition`]s: ranges of keys, each small enough to work on in memory. Their batches stay in memory while there is
//! room in the [`Store`], and go to a temporary file after that.
//!
//! Partitions come in the order of their keys, and the rows of one key keep the order in which they were added. So a job
//! that sorts each partition by key has the same result whatever the limit on memory.
//!
//! One key may have more rows than a partition should. A job then streams that partition, or divides it by a second key
//! with [`Partition::divide`].

mod division;
mod shuffle;
mod store;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt64Type;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};
use featureloop_common::Result;
use featureloop_tables::types::batch_of;
use serde::Deserialize;

pub(crate) use self::shuffle::{Partition, Partitions, Shuffle, concat};
pub(crate) use self::store::{Store, Stored, bytes_of};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SpillOptions {
    /// In bytes. The host knows the machine, and sets it.
    pub memory_limit: usize,
    pub spill_dir: Option<PathBuf>,
    /// Makes partitions smaller, until there are about this many.
    pub shuffle_partitions: Option<NonZeroUsize>,
}

impl Default for SpillOptions {
    fn default() -> Self {
        Self { memory_limit: 1 << 30, spill_dir: None, shuffle_partitions: None }
    }
}

/// Of the limit, a third holds batches, a third is for the threads' work, and the rest is left to readers, writers and
/// the allocator.
impl SpillOptions {
    /// What a thread needs to work on a partition, over the partition's size.
    const WORK_FACTOR: usize = 4;
    const LARGEST_PARTITION: usize = 16 << 20;
    const SMALLEST_PARTITION: usize = 4 << 10;

    fn share(&self) -> usize {
        self.memory_limit / 3
    }

    /// The size of a partition, when all rows together have `total_bytes`. It never depends on the count of threads.
    fn partition_bytes(&self, total_bytes: usize) -> usize {
        let asked = self.shuffle_partitions.map_or(usize::MAX, |count| total_bytes / count);
        (self.share() / (2 * Self::WORK_FACTOR)).min(asked).clamp(Self::SMALLEST_PARTITION, Self::LARGEST_PARTITION)
    }

    /// As many of `threads` as the limit has room for.
    pub(crate) fn workers(&self, threads: usize) -> usize {
        (self.share() / (Self::WORK_FACTOR * self.partition_bytes(usize::MAX))).clamp(1, threads)
    }
}

/// A batch whose columns are known by their positions.
pub(crate) fn unnamed(columns: Vec<ArrayRef>) -> Result<RecordBatch> {
    let fields: Vec<Field> = columns.iter().map(|column| Field::new("", column.data_type().clone(), true)).collect();
    let rows = columns.first().map_or(0, |column| column.len());
    batch_of(&Arc::new(Schema::new(fields)), columns, rows)
}

/// The keys of a batch whose first column holds them.
pub(crate) fn routes(batch: &RecordBatch) -> Vec<u64> {
    batch.column(0).as_primitive::<UInt64Type>().values().to_vec()
}
