//! The metrics of lists.

use std::ops::Range;

use featureloop_common::Result;

use super::columns::{Columns, Spans, Values};
use super::distribution::Samples;
use super::numbers::{Floats, Numbers};
use super::subsequence::common_length;
use super::tally::Spread;
use super::{BACKFILLED, Findings, LOGGED, Presence};

pub(super) fn measure(spans: &Spans, items: &Columns, rows: &Presence, findings: &mut Findings) -> Result<()> {
    let (mut lengths, mut edits) = ([Samples::new(), Samples::new()], [Samples::new(), Samples::new()]);
    let (mut cosines, mut largest_deltas, mut mismatch_length) = (Samples::new(), Samples::new(), 0);
    for &pair in &rows.both {
        let (a, b) = pair.rows();
        let runs = [spans.of(LOGGED, a), spans.of(BACKFILLED, b)];
        let is_equal = items.runs_equal(runs[LOGGED].clone(), runs[BACKFILLED].clone());
        let common = if is_equal { runs[LOGGED].len() } else { common_items(items, runs.clone()) };
        for (side, run) in runs.iter().enumerate() {
            lengths[side].push_count(run.len());
            edits[side].push_count(run.len() - common);
        }
        if !is_equal {
            findings.mismatched.push(pair);
        }
        if runs[LOGGED].len() != runs[BACKFILLED].len() {
            mismatch_length += 1;
        } else if let Values::Floats(floats) = &items.values {
            match distances(items, floats, runs) {
                Some((0.0, 0.0)) => {
                    [&mut cosines, &mut largest_deltas].into_iter().for_each(|samples| samples.push_zeros(1))
                }
                Some((cosine, largest_delta)) => {
                    cosines.push(cosine);
                    largest_deltas.push(largest_delta);
                }
                None => {}
            }
        }
    }
    for (side, row) in rows.alone() {
        lengths[side].push_count(spans.of(side, row).len());
        edits[side].push_count(spans.of(side, row).len());
        edits[1 - side].push_zeros(1);
    }
    edits.iter_mut().for_each(|samples| samples.push_zeros(rows.neither));

    findings.tally.mismatch_length = Some(mismatch_length);
    let spreads = [
        Spread::LoggedLength,
        Spread::BackfilledLength,
        Spread::EditExtra,
        Spread::EditMissing,
        Spread::CosineDistance,
        Spread::MaxAbsDelta,
    ];
    let samples = lengths.into_iter().chain(edits).chain([cosines, largest_deltas]);
    spreads.into_iter().zip(samples).try_for_each(|(spread, samples)| findings.tally.add(spread, samples.finish()))
}

/// Lists mostly differ at one end, which leaves little or nothing for the general method.
fn common_items(items: &Columns, [logged, backfilled]: [Range<usize>; 2]) -> usize {
    let is_equal = |&(a, b): &(usize, usize)| items.equal(a, b);
    let head = logged.clone().zip(backfilled.clone()).take_while(is_equal).count();
    let tail = logged.clone().skip(head).rev().zip(backfilled.clone().skip(head).rev()).take_while(is_equal).count();
    let [logged, backfilled] = [logged, backfilled].map(|run| run.start + head..run.end - tail);
    if logged.is_empty() || backfilled.is_empty() {
        return head + tail;
    }
    let sides = [items.identities(LOGGED, logged), items.identities(BACKFILLED, backfilled)];
    let [logged, backfilled] = sides.each_ref().map(|side| side.iter().collect::<Vec<_>>());
    head + tail + common_length(&logged, &backfilled)
}

/// The cosine distance and the largest difference of two vectors of one length, unless they are empty or hold a null,
/// a NaN or an infinity.
fn distances(items: &Columns, floats: &Floats, runs: [Range<usize>; 2]) -> Option<(f64, f64)> {
    let vectors = [LOGGED, BACKFILLED].map(|side| &floats.sides[side][runs[side].clone()]);
    let is_sound = |side: usize| {
        runs[side].clone().all(|item| items.has(side, item)) && vectors[side].iter().all(|value| value.is_finite())
    };
    if runs[LOGGED].is_empty() || !is_sound(LOGGED) || !is_sound(BACKFILLED) {
        return None;
    }
    let deltas = runs[LOGGED].clone().zip(runs[BACKFILLED].clone()).filter_map(|(a, b)| floats.difference(a, b));
    let Some(largest_delta) = deltas.map(f64::abs).reduce(f64::max) else { return Some((0.0, 0.0)) };

    // Dividing by the largest item keeps the squares from overflowing or vanishing.
    let scales = vectors.map(|vector| vector.iter().fold(0.0, |largest, value| value.abs().max(largest)));
    if scales.contains(&0.0) {
        return Some((1.0, largest_delta));
    }
    let (mut product, mut logged_square, mut backfilled_square) = (0.0, 0.0, 0.0);
    for (x, y) in vectors[LOGGED].iter().zip(vectors[BACKFILLED]) {
        let (x, y) = (x / scales[LOGGED], y / scales[BACKFILLED]);
        product += x * y;
        logged_square += x * x;
        backfilled_square += y * y;
    }
    Some(((1.0 - product / f64::sqrt(logged_square * backfilled_square)).clamp(0.0, 2.0), largest_delta))
}
