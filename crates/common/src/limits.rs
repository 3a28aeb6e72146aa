//! Bounds on what input may make us allocate.

use serde::Deserialize;

use crate::words::byte_size;
use crate::{Code, Error, Result};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Limits {
    /// For one log, frame, message or cell, after decompression.
    pub max_record_size: usize,
    pub max_depth: usize,
    pub max_features: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_record_size: 256 << 20, max_depth: 100, max_features: 100_000 }
    }
}

impl Limits {
    /// Nested values are walked by recursion, so no option raises the depth past what a thread's stack holds.
    const GREATEST_DEPTH: usize = 500;

    #[inline]
    pub fn check_size(&self, what: &str, size: usize) -> Result<()> {
        if size <= self.max_record_size { Ok(()) } else { Err(self.too_large(what)) }
    }

    pub fn too_large(&self, what: &str) -> Error {
        exceeded(format!("{what} is larger than the limit of {}", byte_size(self.max_record_size)), "max-record-size")
    }

    pub fn depth(&self) -> usize {
        self.max_depth.min(Self::GREATEST_DEPTH)
    }

    pub fn check_depth(&self, depth: usize) -> Result<()> {
        let limit = self.depth();
        if depth <= limit {
            return Ok(());
        }
        Err(exceeded(format!("values are nested deeper than the limit of {limit} levels"), "max-depth"))
    }

    pub fn check_features(&self, count: usize) -> Result<()> {
        if count <= self.max_features {
            return Ok(());
        }
        Err(exceeded(format!("there are more features than the limit of {}", self.max_features), "max-features"))
    }
}

/// For every thread that touches data. The Parquet writer recurses through nested types, with frames so large that the
/// default stack overflows within the limit on depth. Stack that is never reached takes no memory.
pub fn new_thread() -> std::thread::Builder {
    std::thread::Builder::new().name("featureloop".to_owned()).stack_size(64 << 20)
}

fn exceeded(reason: String, flag: &str) -> Error {
    Error::new(Code::LimitExceeded, reason).hint(format!("If the input is sound, raise --{flag}."))
}
