//! The metrics of maps.

use std::ops::Range;

use featureloop_common::Result;

use super::columns::{Columns, Spans};
use super::distribution::Samples;
use super::tally::Spread;
use super::{BACKFILLED, Findings, LOGGED, Pair, Presence};

/// Gives the pairs of values under shared keys.
pub(super) fn measure(
    spans: &Spans,
    [keys, values]: &[Columns; 2],
    rows: &Presence,
    findings: &mut Findings,
) -> Result<Vec<Pair>> {
    let (mut sizes, mut unshared) = ([Samples::new(), Samples::new()], [Samples::new(), Samples::new()]);
    let (mut mismatched_keys, mut shared) = (Samples::new(), Vec::with_capacity(rows.both.len()));
    for &pair in &rows.both {
        let (a, b) = pair.rows();
        let (logged, backfilled) = (spans.of(LOGGED, a), spans.of(BACKFILLED, b));
        let (lengths, before, mut differing) = ([logged.len(), backfilled.len()], shared.len(), 0);
        match_entries(keys, logged, backfilled, |a, b| {
            differing += usize::from(!values.equal(a, b));
            shared.push(Pair { logged: a as u32, backfilled: b as u32, ..pair });
        });
        let common = shared.len() - before;
        for (side, length) in lengths.into_iter().enumerate() {
            sizes[side].push_count(length);
            unshared[side].push_count(length - common);
        }
        mismatched_keys.push_count(differing);
        if differing > 0 || lengths != [common; 2] {
            findings.mismatched.push(pair);
        }
    }
    rows.alone().for_each(|(side, row)| sizes[side].push_count(spans.of(side, row).len()));

    let spreads =
        [Spread::LoggedKeys, Spread::BackfilledKeys, Spread::ExtraKeys, Spread::MissingKeys, Spread::MismatchedKeys];
    let samples = sizes.into_iter().chain(unshared).chain([mismatched_keys]);
    spreads.into_iter().zip(samples).try_for_each(|(spread, samples)| findings.tally.add(spread, samples.finish()))?;
    Ok(shared)
}

/// Calls `found` with each two entries that have the same key.
#[inline]
pub(super) fn match_entries(
    keys: &Columns,
    mut logged: Range<usize>,
    mut backfilled: Range<usize>,
    mut found: impl FnMut(usize, usize),
) {
    while !logged.is_empty() && !backfilled.is_empty() {
        if !keys.equal(logged.start, backfilled.start) {
            return match_in_any_order(keys, [logged, backfilled], &mut found);
        }
        found(logged.start, backfilled.start);
        logged.start += 1;
        backfilled.start += 1;
    }
}

fn match_in_any_order(keys: &Columns, runs: [Range<usize>; 2], found: &mut dyn FnMut(usize, usize)) {
    const MOST_SCANNED: usize = 16;
    if runs[BACKFILLED].len() <= MOST_SCANNED {
        let mut is_taken = [false; MOST_SCANNED];
        for a in runs[LOGGED].clone() {
            if let Some((b, is_taken)) =
                runs[BACKFILLED].clone().zip(&mut is_taken).find(|(b, is_taken)| !**is_taken && keys.equal(a, *b))
            {
                *is_taken = true;
                found(a, b);
            }
        }
        return;
    }
    let sides = [LOGGED, BACKFILLED].map(|side| keys.identities(side, runs[side].clone()));
    let [logged, backfilled] = [LOGGED, BACKFILLED].map(|side| {
        let mut sorted: Vec<(&[u8], usize)> = sides[side].iter().zip(runs[side].clone()).collect();
        sorted.sort_unstable();
        sorted
    });
    let mut backfilled = backfilled.into_iter().peekable();
    for (key, a) in logged {
        while backfilled.next_if(|other| other.0 < key).is_some() {}
        if let Some((_, b)) = backfilled.next_if(|other| other.0 == key) {
            found(a, b);
        }
    }
}
