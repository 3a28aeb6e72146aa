//! What the metadata service says a job pushes.

use std::collections::BTreeMap;

use featureloop_common::words::{quoted, suggest};
use featureloop_common::{Code, Error, Result};
use serde::Serialize;
use serde_json::Value;

const PROVIDERS: [&str; 7] =
    ["TABLE", "PARQUET_S3", "PARQUET_GCS", "PARQUET_ADLS", "DELTA_S3", "DELTA_GCS", "DELTA_ADLS"];

#[derive(Default, Serialize)]
pub struct Details {
    /// The key columns of each entity that has features.
    keys: BTreeMap<String, Vec<String>>,
    /// In the metadata's order.
    features: Vec<Feature>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Feature {
    entity: String,
    group: String,
    feature: String,
    r#type: String,
    default_value: String,
    provider: String,
    source: String,
    source_column: String,
    /// Its name in the joined table.
    column: String,
}

impl Details {
    /// With no `groups`, of all feature groups.
    pub fn parse(json: &Value, groups: &[String]) -> Result<Self> {
        let (root, mut features) = (Node { value: json, path: String::new() }, Vec::new());
        for storage in root.items("data")? {
            let provider = storage.text("storage-provider")?;
            if !PROVIDERS.contains(&provider.as_str()) {
                let error = storage.invalid("storage-provider", format!("there is no provider {}", quoted(&provider)));
                return Err(error.hint(suggest(&provider, PROVIDERS)));
            }
            for base in storage.items("base-path")? {
                let source = base.text("source-base-path")?;
                for item in base.items("data-paths")? {
                    features.push(Feature::parse(&item, &provider, &source)?);
                }
            }
        }
        let mut details = Self::default();
        let mut known: Vec<&str> = features.iter().map(|feature| feature.group.as_str()).collect();
        known.dedup();
        if let Some(unknown) = groups.iter().find(|group| !known.contains(&group.as_str())) {
            let error = Error::new(Code::InvalidOption, format!("the job has no feature group {}", quoted(unknown)));
            return Err(error.hint(suggest(unknown, known)));
        }
        for feature in features.into_iter().filter(|feature| groups.is_empty() || groups.contains(&feature.group)) {
            let keys = serde_json::from_value::<Vec<String>>(json["keys"][&feature.entity].clone()).unwrap_or_default();
            if keys.is_empty() {
                return Err(root.invalid(
                    "keys",
                    format!("the metadata has no list of keys for the entity {}", quoted(&feature.entity)),
                ));
            }
            details.keys.insert(feature.entity.clone(), keys);
            details.features.push(feature);
        }
        Ok(details)
    }
}

impl Feature {
    fn parse(item: &Node, provider: &str, source: &str) -> Result<Self> {
        let (entity, group, feature) =
            (item.text("entity-label")?, item.text("feature-group-label")?, item.text("feature-label")?);
        let r#type = item.text("data-type")?;
        let bare = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let default_value = match &item.value["default-value"] {
            Value::Null => item.text("default-value")?,
            Value::Array(items) => items.iter().map(bare).collect::<Vec<_>>().join(","),
            other => bare(other),
        };
        let prefix = if provider == "TABLE" {
            source.rsplit('.').next().unwrap_or_default().to_owned()
        } else {
            name_of_path(source)
        };
        let (column, source_column) = (format!("{prefix}___{group}___{feature}"), item.text("source-data-column")?);
        let (provider, source) = (provider.to_owned(), source.to_owned());
        Ok(Self { entity, group, feature, r#type, default_value, provider, source, source_column, column })
    }
}

fn name_of_path(path: &str) -> String {
    let last = path.rsplit('/').find(|part| !part.is_empty()).unwrap_or_default().to_lowercase();
    let name = last.replace(|character: char| !character.is_ascii_alphanumeric(), "_");
    if name.starts_with(|first: char| first.is_ascii_digit()) { format!("_{name}") } else { name }
}

struct Node<'a> {
    value: &'a Value,
    path: String,
}

impl Node<'_> {
    fn path_of(&self, name: &str) -> String {
        if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) }
    }

    fn invalid(&self, name: &str, reason: impl Into<String>) -> Error {
        Error::new(Code::InvalidMetadata, reason).at(|place| place.field = Some(self.path_of(name)))
    }

    fn items(&self, name: &str) -> Result<Vec<Self>> {
        let item = |(index, value)| Self { value, path: format!("{}[{index}]", self.path_of(name)) };
        match self.value.get(name) {
            // Go writes an empty list as null.
            Some(Value::Null) => Ok(Vec::new()),
            Some(Value::Array(items)) => Ok(items.iter().enumerate().map(item).collect()),
            _ => Err(self.invalid(name, "the metadata needs a list here")),
        }
    }

    fn text(&self, name: &str) -> Result<String> {
        let text = self.value[name].as_str().filter(|text| !text.is_empty());
        text.map(str::to_owned).ok_or_else(|| self.invalid(name, "the metadata needs text here"))
    }
}
