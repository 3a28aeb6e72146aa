//! What a run found in its data: `_quality.json`.

use std::collections::BTreeMap;

use featureloop_history::Findings;
use serde::Serialize;

use crate::intake::RowCounts;

/// `rows_in` is the sum of the others.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct InputCounts {
    pub rows_in: u64,
    pub kept: u64,
    /// Sound, and outside the days that the run needs.
    pub filtered: u64,
    pub quarantined: u64,
}

impl InputCounts {
    pub fn new(RowCounts { rows_in, quarantined }: RowCounts, kept: u64, filtered: u64) -> Self {
        Self { rows_in, kept, filtered, quarantined }
    }
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Quality {
    pub quality_version: u32,
    pub first_day: String,
    pub last_day: String,
    pub inputs: BTreeMap<&'static str, InputCounts>,
    pub future_actions: u64,
    pub exact_duplicates: u64,
    pub zero_item_ids: u64,
    pub dt_mismatches: u64,
    pub empty_carousels: u64,
    pub null_labels: u64,
    /// `None` when no type of action is an order.
    pub labels_without_order: Option<u64>,
    pub histories: u64,
    pub empty_histories: u64,
    pub histories_out_of_order: u64,
    pub leaking_histories: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actions_on_impression_days: Option<u64>,
}

impl Quality {
    pub fn add(&mut self, findings: Findings, knows_orders: bool, scans_upstream: bool) {
        self.exact_duplicates = findings.exact_duplicates;
        self.labels_without_order = knows_orders.then_some(findings.labels_without_order);
        self.histories = findings.histories;
        self.empty_histories = findings.empty_histories;
        self.histories_out_of_order = findings.histories_out_of_order;
        self.leaking_histories = findings.leaking_histories;
        self.actions_on_impression_days = scans_upstream.then_some(findings.actions_on_impression_days);
    }
}
