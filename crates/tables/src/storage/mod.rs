//! Where files are: on a disk, or in a bucket of S3, GCS or Azure.
//!
//! A [`Storage`] has one job's credentials, and turns a path or a URL into a [`Location`]. Jobs are blocking code, so
//! requests run on a runtime of their own, and whoever needs an answer waits for it.

mod bucket;
mod cloud;
mod failure;
mod location;
mod settings;
mod upload;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use featureloop_common::{Error, Monitor, Result};
use tokio::runtime::{Builder, Runtime};

pub(crate) use self::bucket::{Download, Listing, Object, Stored};
pub use self::location::{Kind, Location};
use self::settings::Settings;
pub use self::settings::StorageOptions;
pub(crate) use self::upload::{Sealed, Upload};

/// How long a cancelled job may go on waiting for an answer.
const CANCEL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Default)]
pub struct Storage {
    settings: Arc<Settings>,
    monitor: Arc<Monitor>,
}

impl Storage {
    /// Reads the environment, which is safe only on the thread that may change it.
    pub fn new(options: StorageOptions, monitor: Arc<Monitor>) -> Result<Self> {
        Ok(Self { settings: Arc::new(Settings::new(options)?), monitor })
    }

    pub fn at(&self, path: impl Into<PathBuf>) -> Location {
        Location::new(path.into(), self.clone())
    }

    /// Blocks until `work` is done or the job is cancelled.
    pub(crate) fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        runtime()?.block_on(async {
            let mut work = std::pin::pin!(work);
            loop {
                self.monitor.check()?;
                if let Ok(outcome) = tokio::time::timeout(CANCEL_INTERVAL, &mut work).await {
                    return outcome;
                }
            }
        })
    }
}

/// Started by the first URL or Delta table, and shared by all jobs.
pub(crate) fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<Result<Runtime>> = OnceLock::new();
    let start = || {
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(8);
        let runtime = Builder::new_multi_thread().worker_threads(threads).thread_name("storage").enable_all().build();
        runtime.map_err(|cause| Error::io("cannot start the threads for requests", cause))
    };
    RUNTIME.get_or_init(start).as_ref().map_err(Error::clone)
}

/// Work that goes on by itself, and stops when nobody wants its result any more.
pub(crate) struct Task<T>(tokio::task::JoinHandle<Result<T>>);

impl<T: Send + 'static> Task<T> {
    pub fn start(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<Self> {
        Ok(Self(runtime()?.spawn(work)))
    }

    pub fn start_blocking(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<Self> {
        Ok(Self(runtime()?.spawn_blocking(work)))
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T>;

    fn poll(mut self: std::pin::Pin<&mut Self>, context: &mut std::task::Context) -> std::task::Poll<Result<T>> {
        std::pin::Pin::new(&mut self.0)
            .poll(context)
            .map(|ended| ended.unwrap_or_else(|cause| Err(Error::internal(cause))))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
