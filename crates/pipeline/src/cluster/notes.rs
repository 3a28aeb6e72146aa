//! What scatters find out about their shares, and every shard needs to know of the whole input.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use featureloop_common::time::Day;
use featureloop_common::{Place, Result};
use serde::{Deserialize, Serialize};

use crate::intake::nothing_usable;
use crate::keys::KeyForm;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Notes {
    /// Each shard gets all of them, so that all work out the same columns.
    pub(super) stubs: Vec<Stub>,
    pub(crate) inputs: BTreeMap<String, InputNotes>,
    /// How each key was read. If those do not route alike, the scatter is done again with these notes.
    pub(super) key_forms: BTreeMap<String, BTreeSet<KeyForm>>,
    needs_second_scatter: bool,
    /// Those that have impressions.
    pub(crate) days: BTreeSet<Day>,
    pub(crate) has_wide_items: bool,
    pub(crate) has_nanos: bool,
    pub(crate) text_id_warning: Option<String>,
}

/// A table of an input, with no rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Stub {
    pub input: String,
    /// Of the first file that has these columns.
    pub name: String,
    /// What parcels call it.
    pub id: i64,
    /// The IPC schema.
    pub base64: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct InputNotes {
    pub rows_in: u64,
    pub quarantined: u64,
    /// The staged files of its bad records.
    pub quarantines: Vec<PathBuf>,
    pub first_fault: Option<(String, Place)>,
    /// The finest unit of its times, in nanoseconds.
    pub time_unit: Option<i64>,
}

impl Notes {
    pub(super) fn add_stub(&mut self, stub: Stub) {
        if !self.stubs.iter().rev().any(|known| known.id == stub.id && known.input == stub.input) {
            self.stubs.push(stub);
        }
    }

    pub(crate) fn input(&mut self, name: &str) -> &mut InputNotes {
        self.inputs.entry(name.to_owned()).or_default()
    }

    pub(crate) fn quarantined(&self) -> u64 {
        self.inputs.values().map(|input| input.quarantined).sum()
    }

    fn merge(&mut self, later: Self) {
        later.stubs.into_iter().for_each(|stub| self.add_stub(stub));
        for (name, later) in later.inputs {
            let input = self.input(&name);
            input.rows_in += later.rows_in;
            input.quarantined += later.quarantined;
            input.quarantines.extend(later.quarantines);
            input.first_fault = input.first_fault.take().or(later.first_fault);
            input.time_unit = input.time_unit.into_iter().chain(later.time_unit).min();
        }
        later.key_forms.into_iter().for_each(|(key, forms)| self.key_forms.entry(key).or_default().extend(forms));
        self.days.extend(later.days);
        self.has_wide_items |= later.has_wide_items;
        self.has_nanos |= later.has_nanos;
        self.text_id_warning = self.text_id_warning.take().or(later.text_id_warning);
    }
}

#[derive(Deserialize)]
pub struct SettleOptions {
    /// In the order of the input.
    scattered: Vec<Notes>,
}

pub fn settle(options: SettleOptions) -> Result<Notes> {
    let mut notes = Notes::default();
    options.scattered.into_iter().for_each(|later| notes.merge(later));
    let are_all_plain =
        |forms: &BTreeSet<KeyForm>| forms.iter().all(|form| matches!(form, KeyForm::Text | KeyForm::Number));
    notes.needs_second_scatter = notes.key_forms.values().any(|forms| forms.len() > 1 && !are_all_plain(forms));
    let all_bad = notes.inputs.values().filter(|input| input.quarantined == input.rows_in);
    match all_bad.filter_map(|input| input.first_fault.as_ref()).next() {
        Some((reason, place)) if !notes.needs_second_scatter => Err(nothing_usable(reason, place)),
        _ => Ok(notes),
    }
}
