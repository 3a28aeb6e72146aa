//! The figures of a whole run: as they merge across days, and as `summary.json` has them.

use std::collections::{BTreeSet, HashMap};

use featureloop_common::Result;
use featureloop_consistency::measure::{Incomparable, Metric, Tally};
use serde::{Deserialize, Serialize};

use super::examples::{Example, Examples};
use super::{Measurer, Members};
use crate::consistency::joined::LagEstimate;

const EXAMPLES_SHOWN: usize = 5;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RowTotals {
    pub logged: u64,
    pub backfilled: u64,
    /// These two include the rows with null keys.
    pub logged_without_partner: u64,
    pub backfilled_without_partner: u64,
    pub logged_null_keys: u64,
    pub backfilled_null_keys: u64,
    /// Exact repeats of another row.
    pub backfilled_repeats: u64,
}

impl std::ops::AddAssign for RowTotals {
    fn add_assign(&mut self, other: Self) {
        self.logged += other.logged;
        self.backfilled += other.backfilled;
        self.logged_without_partner += other.logged_without_partner;
        self.backfilled_without_partner += other.backfilled_without_partner;
        self.logged_null_keys += other.logged_null_keys;
        self.backfilled_null_keys += other.backfilled_null_keys;
        self.backfilled_repeats += other.backfilled_repeats;
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Totals {
    pub days: Vec<String>,
    pub rows: RowTotals,
    features: Vec<FeatureTotals>,
    only_logged: BTreeSet<String>,
    only_backfilled: BTreeSet<String>,
    incomparable: BTreeSet<Incomparable>,
}

#[derive(Serialize, Deserialize)]
struct FeatureTotals {
    name: String,
    group: String,
    tally: Tally,
    examples: Examples,
}

impl Totals {
    pub(super) fn new(measurer: &Measurer, results: impl Iterator<Item = (Tally, Examples)>) -> Self {
        let feature = |((name, group), (tally, examples)): ((&str, &str), _)| FeatureTotals {
            name: name.to_owned(),
            group: group.to_owned(),
            tally,
            examples,
        };
        Self {
            features: measurer.features().zip(results).map(feature).collect(),
            only_logged: measurer.plan.only_logged.iter().cloned().collect(),
            only_backfilled: measurer.plan.only_backfilled.iter().cloned().collect(),
            incomparable: measurer.plan.incomparable.iter().cloned().collect(),
            ..Self::default()
        }
    }

    /// Features are matched by name, since days may have different ones.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        let positions: HashMap<String, usize> =
            self.features.iter().map(|feature| feature.name.clone()).zip(0..).collect();
        for feature in other.features {
            match positions.get(&feature.name) {
                None => self.features.push(feature),
                Some(&position) => {
                    self.features[position].tally.merge(&feature.tally)?;
                    self.features[position].examples.merge(feature.examples);
                }
            }
        }
        self.days.extend(other.days);
        self.rows += other.rows;
        self.only_logged.extend(other.only_logged);
        self.only_backfilled.extend(other.only_backfilled);
        self.incomparable.extend(other.incomparable);
        Ok(())
    }

    pub fn summary(self, join: Option<String>, timezone: Option<String>) -> Summary {
        let shown = |pick: fn(&Examples) -> Vec<Example>| {
            let all = self.features.iter().map(|feature| (feature.name.clone(), pick(&feature.examples)));
            all.filter(|(_, examples)| !examples.is_empty()).collect()
        };
        // A feature that some days lack was still compared on the others.
        let compared: BTreeSet<&String> = self.features.iter().map(|feature| &feature.name).collect();
        let never_compared =
            |names: BTreeSet<String>| names.into_iter().filter(|name| !compared.contains(name)).collect();
        Summary {
            summary_version: 1,
            join,
            timezone: timezone.unwrap_or_else(|| "UTC".to_owned()),
            days: self.days,
            rows: self.rows,
            features: self
                .features
                .iter()
                .map(|feature| (feature.name.clone(), Members(feature.tally.metrics())))
                .collect(),
            groups: self.features.iter().map(|feature| (feature.name.clone(), feature.group.clone())).collect(),
            only_logged: never_compared(self.only_logged),
            only_backfilled: never_compared(self.only_backfilled),
            incomparable: self.incomparable,
            examples: shown(|examples| examples.mismatched().take(EXAMPLES_SHOWN).cloned().collect()),
            null_examples: shown(|examples| examples.one_sided().take(EXAMPLES_SHOWN).cloned().collect()),
            lags: None,
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Summary {
    summary_version: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    join: Option<String>,
    timezone: String,
    days: Vec<String>,
    rows: RowTotals,
    features: Members<String, Members<&'static str, Metric>>,
    groups: Members<String, String>,
    only_logged: Vec<String>,
    only_backfilled: Vec<String>,
    incomparable: BTreeSet<Incomparable>,
    examples: Members<String, Vec<Example>>,
    null_examples: Members<String, Vec<Example>>,
    /// By group.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lags: Option<Members<String, LagEstimate>>,
}
