//! Jobs: a reader, a kernel and a writer, joined on threads.
//!
//! A job is a blocking function. It gets its inputs, its options and a [`Host`], through which it reports progress,
//! streams its result and asks for what only the caller can fetch.

pub mod cluster;
pub mod consistency;
pub mod convert;
pub mod decode;
pub mod history;
mod intake;
pub mod ipc;
mod keys;
mod options;
mod ordered;
mod output;
pub mod proto;
pub mod push;
mod quarantine;
mod run_folder;
pub mod show;
mod spill;
mod table_job;

use featureloop_common::{Monitor, Result};
use featureloop_tables::storage::Storage;

pub use self::options::JobOptions;

/// The caller's side of a running job.
pub trait Host: Sync {
    fn monitor(&self) -> &Monitor;

    fn storage(&self) -> &Storage;

    /// Hands over the next piece of a result that goes to no file. Blocks while the caller is behind.
    fn send(&self, bytes: Vec<u8>) -> Result<()>;

    /// Asks for something that is fetched over a network, and blocks until it comes. Both sides are JSON.
    fn ask(&self, question: String) -> Result<String>;
}
