//! The options of `decode` and `inspect`.

use featureloop_common::TextEncoding;
use featureloop_mplog::DecodeOptions;
use serde::Deserialize;

use crate::JobOptions;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct DecodeJobOptions {
    /// The input is one log, written as text in this way.
    pub text_encoding: Option<TextEncoding>,
    pub from: Option<String>,
    pub to: Option<String>,
    /// Further columns of a log table, or fields of the envelope, to repeat for each entity.
    pub keep: Vec<String>,
    pub split_by_model: bool,
    /// The host answers every model and version with the same schema.
    pub has_one_schema: bool,
    /// On a cluster, all that the whole input holds, so that each share gets the same columns.
    pub expected: Option<Expected>,
    #[serde(flatten)]
    pub columns: ColumnNames,
    #[serde(flatten)]
    pub kernel: DecodeOptions,
    #[serde(flatten)]
    pub job: JobOptions,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Expected {
    /// Each with its version.
    pub models: Vec<(String, u8)>,
    pub has_wrapped_logs: bool,
}

/// What a log table calls the columns that make up a log, where that is not the usual name.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ColumnNames {
    pub features_column: Option<String>,
    pub metadata_column: Option<String>,
    pub model_column: Option<String>,
    pub entities_column: Option<String>,
}

pub(super) const MODEL: &str = "mp_config_id";
pub(super) const PARENT_ENTITY: &str = "parent_entity";

impl ColumnNames {
    pub(super) fn features(&self) -> &str {
        self.features_column.as_deref().unwrap_or("features")
    }

    pub(super) fn metadata(&self) -> &str {
        self.metadata_column.as_deref().unwrap_or("metadata")
    }

    pub(super) fn model(&self) -> &str {
        self.model_column.as_deref().unwrap_or(MODEL)
    }

    pub(super) fn entities(&self) -> &str {
        self.entities_column.as_deref().unwrap_or("entities")
    }
}
