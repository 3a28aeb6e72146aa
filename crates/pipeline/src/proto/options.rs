//! The options of the protobuf jobs.

use featureloop_common::{Result, TextEncoding};
use featureloop_protobuf::{Converter, ConverterOptions, Direction};
use featureloop_tables::read::{Hint, Wanted};
use featureloop_tables::storage::Storage;
use serde::Deserialize;

use super::source::SchemaSource;
use crate::JobOptions;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Framing {
    /// A column of a table.
    #[default]
    Table,
    /// A file of messages, each after a varint of its length.
    Delimited,
    /// A file that is one message.
    Single,
    /// Each message has Confluent's prefix, in a table or alone in a file.
    Confluent,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProtoOptions {
    pub direction: Direction,
    pub column: Option<String>,
    #[serde(default)]
    pub framing: Framing,
    /// Of a column of text.
    pub text_encoding: Option<TextEncoding>,
    pub schema_id: Option<u32>,
    /// One column for each field, rather than one struct.
    #[serde(default)]
    pub expanded: bool,
    /// Reads no column but that of the messages.
    #[serde(default)]
    pub is_lone_column: bool,
    #[serde(flatten)]
    source: SchemaSource,
    #[serde(flatten)]
    pub mapping: ConverterOptions,
    #[serde(flatten)]
    pub job: JobOptions,
}

impl ProtoOptions {
    pub(super) fn column(&self) -> &str {
        self.column.as_deref().unwrap_or("value")
    }

    pub(super) fn wanted(&self, columns: Vec<(String, Hint)>) -> Wanted {
        // The kernel goes over a batch once for each level, so it should stay in a core's own cache.
        Wanted { columns, rest: (!self.is_lone_column).then_some(Hint::Auto), batch_bytes: 512 << 10 }
    }

    pub(super) fn converter(&self, storage: &Storage) -> Result<Converter> {
        Converter::new(&self.source.load(&self.job.text, storage)?, self.direction, self.mapping.clone())
    }
}
