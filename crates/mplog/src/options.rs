//! The choices that shape a decode.

use std::collections::BTreeMap;

use featureloop_common::Limits;
use featureloop_values::{BytesPrefix, Representation, VectorEncoding};
use serde::Deserialize;

use crate::Format;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct DecodeOptions {
    /// Replaces each log's own model.
    pub model_proxy_id: Option<String>,
    /// Replaces each log's own schema version.
    pub version: Option<u8>,
    /// Replaces the format in each log's metadata.
    pub format: Option<Format>,
    pub decompress: bool,
    /// The features to decode; `None` is all of them.
    pub features: Option<Vec<String>>,
    /// Type names by feature name, which replace the schema's.
    pub types: BTreeMap<String, String>,
    pub has_defaults: bool,
    pub vector_encoding: VectorEncoding,
    pub bytes_prefix: BytesPrefix,
    #[serde(flatten)]
    pub representation: Representation,
    #[serde(flatten)]
    pub limits: Limits,
}

impl Default for DecodeOptions {
    fn default() -> Self {
        Self {
            model_proxy_id: None,
            version: None,
            format: None,
            decompress: true,
            features: None,
            types: BTreeMap::new(),
            has_defaults: false,
            vector_encoding: VectorEncoding::default(),
            bytes_prefix: BytesPrefix::default(),
            representation: Representation::default(),
            limits: Limits::default(),
        }
    }
}
