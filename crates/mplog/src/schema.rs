//! The names and types of a model's features, in the order in which they are encoded.

use std::collections::{HashMap, HashSet};

use arrow_schema::Field;
use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Locate, Result};
use featureloop_values::{FeatureType, Representation, TYPE_METADATA_KEY};

use crate::DecodeOptions;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Feature {
    pub name: String,
    pub kind: FeatureType,
    /// Whether the user asked for it. Other features are stepped over.
    pub is_picked: bool,
}

impl Feature {
    pub fn field(&self, name: &str, representation: Representation) -> Field {
        let metadata = HashMap::from([(TYPE_METADATA_KEY.to_owned(), self.kind.to_string())]);
        Field::new(name, self.kind.data_type(representation), true).with_metadata(metadata)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FeatureSchema {
    pub features: Vec<Feature>,
}

impl FeatureSchema {
    /// Reads pairs of a feature's name and its type's name, with the picks and the type overrides of `options`.
    pub fn new<'a>(entries: impl IntoIterator<Item = (&'a str, &'a str)>, options: &DecodeOptions) -> Result<Self> {
        let picks: Option<HashSet<&str>> =
            options.features.as_ref().map(|all| all.iter().map(String::as_str).collect());
        let mut features = Vec::new();
        let mut names = HashSet::new();
        for (name, type_name) in entries {
            options.limits.check_features(features.len() + 1)?;
            let kind = match options.types.get(name) {
                Some(type_name) => parse_type(type_name, Code::InvalidOption),
                None => parse_type(type_name, Code::InvalidSchema),
            };
            let kind = kind.at(|place| place.feature = Some(name.to_owned()))?;
            if !names.insert(name) {
                return Err(Error::new(Code::InvalidSchema, "the schema has two features of this name")
                    .hint("Rename one in a copy of the schema, and pass that with --schema.")
                    .at(|place| place.feature = Some(name.to_owned())));
            }
            let is_picked = picks.as_ref().is_none_or(|picks| picks.contains(name));
            features.push(Feature { name: name.to_owned(), kind, is_picked });
        }
        if features.is_empty() {
            return Err(Error::new(Code::SchemaNotFound, "the schema has no features"));
        }
        Ok(Self { features })
    }

    pub fn picked(&self) -> impl Iterator<Item = &Feature> {
        self.features.iter().filter(|feature| feature.is_picked)
    }

    /// Fails when `options` name a feature that none of `schemas` has.
    pub fn check_names<'a>(schemas: impl IntoIterator<Item = &'a Self>, options: &DecodeOptions) -> Result<()> {
        let known: Vec<&str> =
            schemas.into_iter().flat_map(|schema| &schema.features).map(|feature| feature.name.as_str()).collect();
        let lookup: HashSet<&str> = known.iter().copied().collect();
        let picks = options.features.iter().flatten().map(|name| ("--features", name));
        let mut named = picks.chain(options.types.keys().map(|name| ("--type", name)));
        match named.find(|(_, name)| !lookup.contains(name.as_str())) {
            None => Ok(()),
            Some((flag, name)) => {
                let reason = format!("{flag} names {}, and there is no such feature", quoted(name));
                Err(Error::new(Code::InvalidOption, reason).hint(suggest(name, known)))
            }
        }
    }
}

fn parse_type(name: &str, code: Code) -> Result<FeatureType> {
    FeatureType::parse(name).ok_or_else(|| {
        let known: Vec<String> = FeatureType::all().map(|kind| kind.to_string()).collect();
        Error::new(code, format!("the type {} is unknown", quoted(name)))
            .hint(suggest(name.trim_start_matches("DataType"), known.iter().map(String::as_str)))
    })
}

/// The column name for a feature: its own, or `feature_<name>` when one of `other_columns` has that.
pub fn unique_name(name: &str, other_columns: &[&str], is_feature: impl Fn(&str) -> bool) -> String {
    let mut unique = name.to_owned();
    while other_columns.contains(&unique.as_str()) || (unique != name && is_feature(&unique)) {
        unique.insert_str(0, "feature_");
    }
    unique
}
