//! Kafka's record batches, of the format with magic byte 2, as the protocol guide lays them out.
//!
//! The client library carries them, and does not open them. Its own reader and writer run JavaScript for each record,
//! and on Node 20 have no zstd.

mod compression;
mod read;
mod write;

pub use self::compression::Compression;
pub use self::read::{Fetched, ReadOptions, read_records};
pub use self::write::{BatchWriter, MOST_OVERHEAD, partition_of, seal};

// Where the fields of a batch's header are.
const LENGTH: usize = 8;
const LEADER_EPOCH: usize = 12;
const MAGIC: usize = 16;
const CHECKSUM: usize = 17;
const ATTRIBUTES: usize = 21;
const LAST_OFFSET_DELTA: usize = 23;
const FIRST_TIME: usize = 27;
const LAST_TIME: usize = 35;
const PRODUCER_ID: usize = 43;
const PRODUCER_EPOCH: usize = 51;
const SEQUENCE: usize = 53;
const COUNT: usize = 57;
const HEADER_LEN: usize = 61;
