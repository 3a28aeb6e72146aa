//! A schema compiled for decoding: where each feature's bytes lie, and which column they go to.

use std::cmp::Reverse;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use featureloop_values::{Element, FeatureType};

use crate::columns::Target;
use crate::payload::RowLayout;
use crate::{DecodeOptions, FeatureSchema, unique_name};

pub const ENTITY_ID: &str = "entity_id";
pub const CREATED_AT: &str = "created_at";
pub const HAS_DEFAULTS: &str = "has_defaults";

pub fn created_at_field() -> Field {
    Field::new(CREATED_AT, DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())), true)
}

/// Immutable, so that the decoders of all threads share one.
#[derive(Debug)]
pub struct Plan {
    pub(crate) features: FeatureSchema,
    pub(crate) options: DecodeOptions,
    /// By feature; `None` for one that was not picked.
    pub(crate) targets: Vec<Option<Target>>,
    /// The types of the fixed-width columns and of the others, which [`Target`]s index.
    pub(crate) fixed: Vec<Element>,
    pub(crate) sized: Vec<FeatureType>,
    pub(crate) rows: RowLayout,
    bare_schema: SchemaRef,
    wrapped_schema: SchemaRef,
}

impl Plan {
    pub fn new(schema: &FeatureSchema, options: &DecodeOptions) -> Self {
        let mut targets = vec![None; schema.features.len()];
        let (mut fixed, mut sized) = (Vec::new(), Vec::new());
        for (index, feature) in schema.features.iter().enumerate().filter(|(_, feature)| feature.is_picked) {
            if let FeatureType::Scalar(element) = feature.kind {
                fixed.push((index, element));
            } else {
                targets[index] = Some(Target::Sized(sized.len()));
                sized.push(feature.kind);
            }
        }
        // The fixed columns share one allocation, and widest first keeps each of them aligned.
        fixed.sort_by_key(|(_, element)| Reverse(element.width()));
        for (column, &(index, _)) in fixed.iter().enumerate() {
            targets[index] = Some(Target::Fixed(column));
        }
        let fixed: Vec<Element> = fixed.into_iter().map(|(_, element)| element).collect();
        Self {
            rows: RowLayout::new(schema, &targets, &fixed),
            bare_schema: arrow_schema(schema, options, false),
            wrapped_schema: arrow_schema(schema, options, true),
            features: schema.clone(),
            options: options.clone(),
            targets,
            fixed,
            sized,
        }
    }

    pub fn features(&self) -> &FeatureSchema {
        &self.features
    }

    pub fn picked_count(&self) -> usize {
        self.fixed.len() + self.sized.len()
    }

    /// `entity_id`; `created_at` for logs in Kafka's wrapping; `has_defaults` if asked for; the picked features.
    pub fn schema(&self, is_wrapped: bool) -> &SchemaRef {
        if is_wrapped { &self.wrapped_schema } else { &self.bare_schema }
    }
}

fn arrow_schema(schema: &FeatureSchema, options: &DecodeOptions, is_wrapped: bool) -> SchemaRef {
    let mut leading = vec![Field::new(ENTITY_ID, DataType::Utf8, true)];
    leading.extend(is_wrapped.then(created_at_field));
    leading.extend(options.has_defaults.then(|| Field::new(HAS_DEFAULTS, DataType::Boolean, true)));
    let taken: Vec<&str> = leading.iter().map(|field| field.name().as_str()).collect();
    let features = schema.picked().map(|feature| {
        let name = unique_name(&feature.name, &taken, |name| schema.picked().any(|other| other.name == name));
        feature.field(&name, options.representation)
    });
    Arc::new(Schema::new(leading.iter().cloned().chain(features).collect::<Vec<_>>()))
}
