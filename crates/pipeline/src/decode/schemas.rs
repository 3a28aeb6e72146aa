//! Asks the host for the schemas that an input uses, and compiles them.

use std::collections::HashMap;
use std::sync::Arc;

use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_mplog::{DecodeOptions, FeatureSchema, Plan};
use serde::Deserialize;

use super::{Census, Job};

/// The host's answer for one model and version.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Answer {
    /// Pairs of a name and a type's name.
    Features(Vec<(String, String)>),
    /// Why there is no such schema. The host gives this only when the logs can go to quarantine.
    Missing(String),
}

pub(super) struct KnownSchema {
    pub model: String,
    pub version: u8,
    pub plan: Arc<Plan>,
}

impl KnownSchema {
    pub fn describe(&self) -> String {
        describe(&self.model, self.version)
    }
}

#[derive(Default)]
pub(super) struct Schemas {
    pub known: Vec<KnownSchema>,
    /// By model and then by version, an index into `known`, or the error that such logs get.
    lookup: HashMap<String, HashMap<u8, Result<usize>>>,
}

impl Schemas {
    pub fn fetch(census: &Census, job: &Job) -> Result<Self> {
        let question = serde_json::to_string(&census.models).map_err(Error::internal)?;
        let answers: Vec<Answer> = serde_json::from_str(&job.host.ask(question)?).map_err(Error::internal)?;
        let mut schemas = Self::default();
        for (count, answer) in census.models.iter().zip(answers) {
            let (model, version) = (count.model.clone(), count.version);
            let entry = match answer {
                Answer::Missing(reason) => Err(Error::new(Code::SchemaNotFound, reason)),
                Answer::Features(features) => {
                    let plan = compile(&features, &job.options.kernel).map_err(|error| match error.code() {
                        Code::InvalidOption => error,
                        _ => error.in_file(format!("the schema of {}", describe(&model, version))),
                    })?;
                    schemas.known.push(KnownSchema { model: model.clone(), version, plan });
                    Ok(schemas.known.len() - 1)
                }
            };
            schemas.lookup.entry(model).or_default().insert(version, entry);
        }
        Ok(schemas)
    }

    /// `None` for a model and version that the census did not see.
    pub fn find(&self, model: &str, version: u8) -> Option<Result<usize>> {
        self.lookup.get(model)?.get(&version).cloned()
    }
}

fn compile(features: &[(String, String)], options: &DecodeOptions) -> Result<Arc<Plan>> {
    let schema = FeatureSchema::new(features.iter().map(|(name, kind)| (name.as_str(), kind.as_str())), options)?;
    Ok(Arc::new(Plan::new(&schema, options)))
}

fn describe(model: &str, version: u8) -> String {
    format!("model {}, version {version}", quoted(model))
}
