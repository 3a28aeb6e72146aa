//! Small files and listings in buckets, for TypeScript.

use std::sync::Arc;

use featureloop_common::{Monitor, Result};
use featureloop_tables::storage::{Location, Storage};
use featureloop_tables::write::StagedFile;
use napi::bindgen_prelude::{AsyncTask, ToNapiValue};
use napi_derive::napi;

use crate::boundary::{OwnedBytes, Work, parse_options, to_json};

pub fn storage_of(options: &str, monitor: Arc<Monitor>) -> Result<Storage> {
    Storage::new(parse_options(options)?, monitor)
}

fn at<T: ToNapiValue + Send + 'static>(
    url: String,
    options: &str,
    work: impl FnOnce(Location) -> Result<T> + Send + 'static,
) -> AsyncTask<Work<T>> {
    let storage = storage_of(options, Arc::default());
    AsyncTask::new(Work::new(move || work(storage?.at(url))))
}

/// The JSON text of `file`, `folder` or null.
#[napi]
pub fn kind_of_object(url: String, options: String) -> AsyncTask<Work<String>> {
    at(url, &options, |location| to_json(&location.kind()?))
}

#[napi]
pub fn list_objects(url: String, options: String) -> AsyncTask<Work<Vec<String>>> {
    at(url, &options, |location| location.list())
}

#[napi]
pub fn read_object(url: String, options: String) -> AsyncTask<Work<Option<OwnedBytes>>> {
    at(url, &options, |location| Ok(location.read()?.map(OwnedBytes)))
}

#[napi]
pub fn write_object(url: String, options: String, bytes: &[u8]) -> AsyncTask<Work<()>> {
    let bytes = bytes.to_vec();
    at(url, &options, move |location| StagedFile::create(&location)?.write_whole(&bytes))
}

#[napi]
pub fn remove_object(url: String, options: String) -> AsyncTask<Work<()>> {
    at(url, &options, |location| location.remove())
}
