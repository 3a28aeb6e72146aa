//! A fair sample of the rows whose sides differ.
//!
//! Each row draws a lot from its key and time, and the lowest lots are kept. So the sample does not depend on how the rows
//! were divided.

use arrow_array::ArrayRef;
use featureloop_common::{Error, Result};
use featureloop_consistency::measure::{BACKFILLED, Findings, LOGGED, Pair};
use featureloop_tables::write::json_values;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Paired;

/// Enough mismatches to show a pattern in them, and a few rows with a null.
const KEPT: [usize; 2] = [32, 5];
const LONGEST_VALUE: usize = 2000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Example {
    keys: Box<RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<String>,
    logged: Box<RawValue>,
    backfilled: Box<RawValue>,
}

/// The mismatches, and the rows with a null on one side; each with its lot, the lowest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Examples([Vec<(u32, Example)>; 2]);

impl Examples {
    pub fn merge(&mut self, other: Self) {
        for ((known, more), kept) in self.0.iter_mut().zip(other.0).zip(KEPT) {
            known.extend(more);
            known.sort_by_key(|(lot, _)| *lot);
            known.truncate(kept);
        }
    }

    pub fn mismatched(&self) -> impl Iterator<Item = &Example> {
        self.0[0].iter().map(|(_, example)| example)
    }

    pub fn one_sided(&self) -> impl Iterator<Item = &Example> {
        self.0[1].iter().map(|(_, example)| example)
    }
}

/// Examples of one feature in one batch, before they are written out.
#[derive(Default)]
pub(super) struct Candidates {
    arrays: Option<[ArrayRef; 2]>,
    pairs: [Vec<(u32, Pair)>; 2],
}

impl Candidates {
    pub fn add(&mut self, findings: &Findings, rows: &Paired) {
        self.arrays.get_or_insert_with(|| findings.arrays.clone());
        for ((known, found), kept) in self.pairs.iter_mut().zip([&findings.mismatched, &findings.one_sided]).zip(KEPT) {
            known.extend(found.iter().map(|&pair| ((rows.lot_of)(pair.row as usize) as u32, pair)));
            if known.len() > kept {
                known.select_nth_unstable_by_key(kept, |(lot, pair)| (*lot, pair.logged));
                known.truncate(kept);
            }
        }
    }

    pub fn finish(self, rows: &Paired) -> Result<Examples> {
        let Some(arrays) = self.arrays else { return Ok(Examples::default()) };
        let written = |mut pairs: Vec<(u32, Pair)>| {
            if pairs.is_empty() {
                return Ok(Vec::new());
            }
            pairs.sort_unstable_by_key(|(lot, pair)| (*lot, pair.logged));
            let values =
                |array, row: fn(&Pair) -> u32| json_values(array, pairs.iter().map(|(_, pair)| row(pair) as usize));
            let sides = values(&arrays[LOGGED], |pair| pair.logged)?
                .into_iter()
                .zip(values(&arrays[BACKFILLED], |pair| pair.backfilled)?);
            let example = |((&(lot, pair), keys), (logged, backfilled)): ((&(u32, Pair), _), _)| {
                let time = rows.times[pair.row as usize].map(|time| time.to_string());
                Ok((lot, Example { keys: raw(keys)?, time, logged: raw(logged)?, backfilled: raw(backfilled)? }))
            };
            pairs.iter().zip(values(&rows.keys, |pair| pair.row)?).zip(sides).map(example).collect::<Result<Vec<_>>>()
        };
        let [mismatched, one_sided] = self.pairs;
        Ok(Examples([written(mismatched)?, written(one_sided)?]))
    }
}

/// A long value becomes text, cut short.
fn raw(json: String) -> Result<Box<RawValue>> {
    match json.char_indices().nth(LONGEST_VALUE) {
        Some((end, _)) => serde_json::value::to_raw_value(&format!("{}…", &json[..end])),
        None => RawValue::from_string(json),
    }
    .map_err(Error::internal)
}
