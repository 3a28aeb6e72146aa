//! A table to a log, as the model server would write it.

mod cells;
mod payloads;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::DataType;
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Locate, Result};
use prost::Message;
use serde::Deserialize;

use crate::log::required_text;
use crate::{ENTITY_ID, Feature, FeatureSchema, Format, Metadata};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct EncodeOptions {
    pub model_proxy_id: String,
    pub version: u8,
    pub format: Format,
    pub user_id: String,
    pub tracking_id: String,
    pub parent_entities: Vec<String>,
    /// Compresses the whole log with zstd.
    pub compress: bool,
    /// In Unix seconds. Puts the log in Kafka's wrapping.
    pub created_at: Option<i64>,
}

#[derive(Message)]
struct InferflowLog {
    #[prost(string, tag = "1")]
    user_id: String,
    #[prost(string, tag = "2")]
    tracking_id: String,
    #[prost(string, tag = "3")]
    model_config_id: String,
    #[prost(string, repeated, tag = "4")]
    entities: Vec<String>,
    #[prost(message, repeated, tag = "5")]
    features: Vec<Payload>,
    #[prost(bytes, tag = "6")]
    metadata: Vec<u8>,
    #[prost(string, repeated, tag = "7")]
    parent_entity: Vec<String>,
}

#[derive(Message)]
struct Payload {
    #[prost(bytes, tag = "1")]
    encoded_features: Vec<u8>,
}

#[derive(Message)]
struct KafkaRequest {
    #[prost(message, required, tag = "1")]
    value: KafkaEventValue,
}

#[derive(Message)]
struct KafkaEventValue {
    #[prost(string, tag = "1")]
    event_name: String,
    #[prost(string, tag = "2")]
    event_id: String,
    #[prost(int64, tag = "3")]
    created_at: i64,
    #[prost(message, required, tag = "4")]
    properties: Any,
    #[prost(string, tag = "5")]
    user_id: String,
}

#[derive(Message)]
struct Any {
    #[prost(string, tag = "1")]
    type_url: String,
    #[prost(bytes, tag = "2")]
    value: Vec<u8>,
}

/// Encodes a table with a column for each feature, and with `entity_id` if the log is to have ids.
pub fn encode(table: &RecordBatch, schema: &FeatureSchema, options: &EncodeOptions) -> Result<Vec<u8>> {
    let metadata = Metadata::new(options.format, options.version, options.compress)?;
    let cells = schema.features.iter().map(|feature| cells::encode(&column_of(table, feature)?, feature));
    let cells = cells.collect::<Result<Vec<_>>>()?;
    let payloads = match options.format {
        Format::Proto => payloads::rows(&cells, schema, table.num_rows())?,
        Format::Arrow => vec![payloads::arrow(cells).map_err(Error::internal)?],
        Format::Parquet => vec![payloads::parquet(&cells, table.num_rows()).map_err(Error::internal)?],
    };
    let mut log = InferflowLog {
        user_id: options.user_id.clone(),
        tracking_id: options.tracking_id.clone(),
        model_config_id: options.model_proxy_id.clone(),
        entities: table.column_by_name(ENTITY_ID).map_or(Ok(Vec::new()), entity_ids)?,
        features: payloads.into_iter().map(|encoded_features| Payload { encoded_features }).collect(),
        metadata: vec![metadata.0],
        parent_entity: options.parent_entities.clone(),
    }
    .encode_to_vec();
    if let Some(created_at) = options.created_at {
        let value = KafkaEventValue {
            event_name: "inferflow_inference_logs".to_owned(),
            event_id: options.tracking_id.clone(),
            created_at,
            properties: Any { type_url: "type.googleapis.com/InferflowLog".to_owned(), value: log },
            user_id: options.user_id.clone(),
        };
        log = KafkaRequest { value }.encode_to_vec();
    }
    if options.compress { zstd::bulk::compress(&log, 0).map_err(Error::internal) } else { Ok(log) }
}

fn column_of(table: &RecordBatch, feature: &Feature) -> Result<ArrayRef> {
    let name = &feature.name;
    // A decoded table has renamed the features whose names its own columns took.
    let renamed = table.column_by_name(&format!("feature_{name}")).filter(|_| {
        table
            .schema_ref()
            .field_with_name(name)
            .is_ok_and(|field| !field.metadata().contains_key(featureloop_values::TYPE_METADATA_KEY))
    });
    match renamed.or(table.column_by_name(name)) {
        Some(column) => Ok(column.clone()),
        None if table.num_rows() == 0 => Ok(arrow_array::new_empty_array(&DataType::Null)),
        None => {
            let names = table.schema_ref().fields().iter().map(|field| field.name().as_str());
            Err(Error::new(Code::InvalidInput, format!("the table has no column for the feature {}", quoted(name)))
                .hint(suggest(name, names)))
        }
    }
}

fn entity_ids(column: &ArrayRef) -> Result<Vec<String>> {
    let id = |row| {
        required_text(column, row)
            .at(|place| (place.row, place.column) = (Some(row as u64 + 1), Some(ENTITY_ID.to_owned())))
    };
    (0..column.len()).map(|row| id(row).map(String::from)).collect()
}
