//! Calls on one log that need no decoder: describing it, and encoding one.

use featureloop_common::{Error, Result};
use featureloop_mplog::{DecodeOptions, LogReader, encode};
use featureloop_pipeline::ipc;
use featureloop_tables::input::Input;
use napi::bindgen_prelude::{AsyncTask, Buffer};
use napi_derive::napi;
use serde_json::json;

use crate::boundary::{Outcome, OwnedBytes, Work, parse_options};
use crate::decoder::parse_schema;

/// What the envelope says, as JSON.
#[napi]
pub fn read_envelope(log: &[u8], options: String) -> Outcome<String> {
    Outcome::of(|| {
        let mut reader = LogReader::new(&parse_options(&options)?);
        let log = reader.read_envelope(log)?;
        let metadata = log.metadata.unwrap_or_default();
        let envelope = json!({
            "modelProxyId": log.model,
            "version": metadata.version(),
            "formatType": metadata.format_bits(),
            "compressionEnabled": metadata.claims_compression(),
            "compressed": log.is_compressed,
            "userId": log.user_id,
            "trackingId": log.tracking_id,
            "parentEntities": log.parents,
            "createdAt": log.created_at.map(|micros| micros / 1000),
        });
        Ok(envelope.to_string())
    })
}

/// The model and the version whose schema a log needs, as JSON, once the log has been checked against its metadata.
#[napi]
pub fn identify_log(log: Buffer, options: String) -> AsyncTask<Work<String>> {
    AsyncTask::new(Work::new(move || {
        let mut reader = LogReader::new(&parse_options(&options)?);
        let log = reader.read(&log)?;
        Ok(json!({ "modelProxyId": log.model, "version": log.version }).to_string())
    }))
}

/// [`read_envelope`] as a job, whose one input is the log.
pub fn envelope_of(inputs: &[Input], options: &str) -> Result<String> {
    let [Input::Memory { pieces, .. }] = inputs else { return Err(Error::internal("the log is not in memory")) };
    read_envelope(&pieces.concat(), options.to_owned()).0
}

#[napi]
pub fn encode_log_sync(table: &[u8], features: String, options: String) -> Outcome<OwnedBytes> {
    Outcome::of(|| encode_ipc(table, &features, &options))
}

#[napi]
pub fn encode_log(table: Buffer, features: String, options: String) -> AsyncTask<Work<OwnedBytes>> {
    AsyncTask::new(Work::new(move || encode_ipc(&table, &features, &options)))
}

fn encode_ipc(table: &[u8], features: &str, options: &str) -> Result<OwnedBytes> {
    encode(&ipc::read_table(table)?, &parse_schema(features, &DecodeOptions::default())?, &parse_options(options)?)
        .map(OwnedBytes)
}
