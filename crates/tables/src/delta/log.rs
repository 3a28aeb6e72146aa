//! What we ask of `delta_kernel`: a version's files, and the rows that a deletion vector removes.

use std::sync::Arc;

use delta_kernel::scan::StatsOptions;
use delta_kernel::scan::state::{DvInfo, ScanFile};
use delta_kernel::{Engine, KernelError, Snapshot, SnapshotRef};
use delta_kernel_default_engine::DefaultEngineBuilder;
use delta_kernel_default_engine::executor::tokio::TokioMultiThreadExecutor;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use percent_encoding::percent_decode_str;
use url::{Position, Url};

use crate::storage::{Location, Object, Task, runtime};

#[derive(Clone)]
pub(super) struct Log {
    pub root: Location,
    /// Of the root, percent-encoded and with a slash at its end.
    url: Url,
    object: Option<Object>,
    engine: Arc<dyn Engine>,
}

impl Log {
    pub fn new(root: &Location) -> Result<Self> {
        let object = root.object()?;
        let (url, store): (_, Arc<dyn ObjectStore>) = match &object {
            Some(object) => (url_of(object), object.store().clone()),
            None => {
                (root.identity().and_then(|path| Url::from_directory_path(path).ok()), Arc::new(LocalFileSystem::new()))
            }
        };
        let url = url.ok_or_else(|| Error::new(Code::InvalidOption, "the table's place cannot be written as a URL"))?;
        let executor = Arc::new(TokioMultiThreadExecutor::new(runtime()?.handle().clone()));
        let engine = Arc::new(DefaultEngineBuilder::new(store).with_task_executor(executor).build());
        Ok(Self { root: root.clone(), url, object, engine })
    }

    pub fn replay(&self, version: Option<u64>) -> Result<(SnapshotRef, Vec<ScanFile>)> {
        self.ask(version, move |log| {
            let (builder, engine) = (Snapshot::builder_for(&log.url), log.engine.as_ref());
            let snapshot =
                version.into_iter().fold(builder, |builder, version| builder.at_version(version)).build(engine)?;
            let scan =
                snapshot.clone().scan_builder().with_stats(StatsOptions::none()).without_row_transforms().build()?;
            let mut files = Vec::new();
            for metadata in scan.scan_metadata(engine)? {
                files = metadata?.visit_scan_files(files, Vec::push)?;
            }
            Ok((snapshot, files))
        })
    }

    /// In ascending order.
    pub fn deleted_rows(&self, deletions: &DvInfo) -> Result<Vec<u64>> {
        let deletions = deletions.clone();
        self.ask(None, move |log| Ok(deletions.get_row_indexes(log.engine.as_ref(), &log.url)?.unwrap_or_default()))
    }

    /// Where a path in the log leads. One in a shallow clone is a whole URL.
    pub fn locate(&self, path: &str) -> Result<Location> {
        let invalid = || {
            Error::new(
                Code::InvalidInput,
                format!("its log names the file {}, which cannot be read from here", quoted(path)),
            )
        };
        let url = self.url.join(path).map_err(|_| invalid())?;
        let decoded = |text: &str| percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| invalid());
        Ok(match url.as_str().strip_prefix(self.url.as_str()) {
            Some(relative) => self.root.join(decoded(relative)?),
            None if url.scheme() != "file" => {
                self.root.storage().at(format!("{}{}", &url[..Position::BeforePath], decoded(url.path())?))
            }
            None if self.object.is_none() => self.root.storage().at(url.to_file_path().map_err(|()| invalid())?),
            // A table in a bucket has no business with this machine's files.
            None => return Err(invalid()),
        })
    }

    /// The kernel blocks, so it gets a thread of its own, and the job can still be cancelled.
    fn ask<T: Send + 'static>(
        &self,
        version: Option<u64>,
        work: impl FnOnce(&Self) -> Result<T, KernelError> + Send + 'static,
    ) -> Result<T> {
        let log = self.clone();
        self.root.storage().wait(Task::start_blocking(move || work(&log).map_err(|cause| log.explain(cause, version)))?)
    }

    fn explain(&self, cause: KernelError, version: Option<u64>) -> Error {
        const CANNOT_READ: &str = "cannot read the Delta table's log";
        match (cause, &self.object) {
            (KernelError::Backtraced { source, .. }, _) => self.explain(*source, version),
            (KernelError::ObjectStore(cause), Some(object)) => object.explain(CANNOT_READ, &cause),
            (KernelError::Unsupported(what), _) => {
                Error::caused(Code::InvalidInput, "the Delta table needs what featureloop cannot read", what)
            }
            (KernelError::MissingVersion(_) | KernelError::EmptyLog, _) if version.is_some() => Error::new(
                Code::InputNotFound,
                format!("the Delta table's log has no version {}", version.unwrap_or_default()),
            ),
            (cause, object) => {
                let text = cause.to_string();
                let text = object.as_ref().map_or_else(|| text.clone(), |object| object.hide_secrets(&text));
                Error::caused(Code::InvalidInput, CANNOT_READ, text)
            }
        }
    }
}

fn url_of(object: &Object) -> Option<Url> {
    let mut url = Url::parse(object.root()).ok()?;
    url.path_segments_mut()
        .ok()?
        .pop_if_empty()
        .extend(object.key.parts().map(|part| part.as_ref().to_owned()))
        .push("");
    Some(url)
}
