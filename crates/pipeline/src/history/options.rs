//! The options of the history job and of its stages.

use std::collections::BTreeMap;

use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_history::Rule;
use serde::Deserialize;

use crate::JobOptions;
use crate::spill::SpillOptions;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Stage {
    Actions,
    Histories,
    Examples,
    /// All three.
    Inputs,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct HistoryOptions {
    pub stage: Stage,
    /// From `role` or `input.role` to a column's name.
    #[serde(default)]
    pub map: BTreeMap<String, String>,
    pub action_types: Option<BTreeMap<String, i32>>,
    pub arrival_column: Option<String>,
    #[serde(default)]
    pub explode: bool,
    #[serde(default)]
    pub external_upstream_scan: bool,
    #[serde(flatten)]
    pub rule: Rule,
    #[serde(flatten)]
    pub spill: SpillOptions,
    #[serde(flatten)]
    pub job: JobOptions,
}

const USUAL_TYPES: [(&str, i32); 4] = [("click", 1), ("atc", 2), ("add_to_cart", 2), ("order", 3)];

impl HistoryOptions {
    pub fn check(&self) -> Result<()> {
        self.job.text.check()?;
        self.rule.check(&self.job.text.limits)?;
        match self.action_types.iter().flatten().find(|(_, code)| **code < 1) {
            None => Ok(()),
            Some((name, code)) => {
                let reason = format!("--action-types gives {} the number {code}", quoted(name));
                Err(Error::new(Code::InvalidOption, reason).hint("Number the types from 1, since 0 is the pad value."))
            }
        }
    }

    /// The types that an events table may name.
    pub fn named_types(&self) -> Vec<(&str, i32)> {
        match &self.action_types {
            Some(own) => own.iter().map(|(name, code)| (name.as_str(), *code)).collect(),
            None => USUAL_TYPES.to_vec(),
        }
    }

    pub fn code_of(&self, name: &str) -> Option<i32> {
        self.named_types().into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, code)| code)
    }
}
