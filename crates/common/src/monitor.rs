//! The caller's view of running work.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use serde::Serialize;

use crate::{Code, Error, Result};

/// Shared by a job and its caller. The caller polls it, so a job never calls into its host.
#[derive(Debug, Default)]
pub struct Monitor {
    cancelled: AtomicBool,
    bytes_read: AtomicU64,
    total_bytes: AtomicU64,
    rows: AtomicU64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    pub bytes_read: u64,
    pub total_bytes: u64,
    pub rows: u64,
}

impl Monitor {
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Fails once the caller has cancelled.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::new(Code::Cancelled, "the work was cancelled")) } else { Ok(()) }
    }

    /// Starts a pass over `total_bytes` of input.
    pub fn begin(&self, total_bytes: u64) {
        self.total_bytes.store(total_bytes, Relaxed);
        self.bytes_read.store(0, Relaxed);
        self.rows.store(0, Relaxed);
    }

    pub fn add_bytes(&self, bytes: u64) {
        self.bytes_read.fetch_add(bytes, Relaxed);
    }

    pub fn add_rows(&self, rows: usize) {
        self.rows.fetch_add(rows as u64, Relaxed);
    }

    pub fn progress(&self) -> Progress {
        let total_bytes = self.total_bytes.load(Relaxed);
        let bytes_read = self.bytes_read.load(Relaxed).min(total_bytes);
        Progress { bytes_read, total_bytes, rows: self.rows.load(Relaxed) }
    }
}
