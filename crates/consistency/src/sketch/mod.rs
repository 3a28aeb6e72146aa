//! The relative-error quantile sketch (REQ) of Cormode, Karnin, Liberty, Thaler and Veselý.
//!
//! It is our own because it must be seeded, so that a run can be repeated, and must take values in sorted runs, which is
//! several times faster than one by one. Its parameters and its bytes are those of Apache DataSketches.

mod bytes;
mod key;
mod level;

use featureloop_common::hash::mix;
use featureloop_common::{Code, Error, Result};
use serde::Deserialize;

use self::key::{Key, key_of, value_of};
use self::level::Level;

/// A run and its copy stay in a core's cache.
const LONGEST_RUN: usize = 32 << 10;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SketchOptions {
    pub k: u16,
    pub high_rank_accuracy: bool,
    pub seed: u64,
}

impl Default for SketchOptions {
    fn default() -> Self {
        Self { k: 12, high_rank_accuracy: true, seed: 0 }
    }
}

impl SketchOptions {
    pub fn check(self) -> Result<Self> {
        match self.k {
            4..=1024 if self.k.is_multiple_of(2) => Ok(self),
            k => Err(Error::new(Code::InvalidOption, format!("k is {k}, and must be an even number from 4 to 1024"))),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Sketch {
    options: SketchOptions,
    count: u64,
    least: Key,
    greatest: Key,
    levels: Vec<Level>,
}

impl Sketch {
    /// Takes options that have been checked.
    pub fn new(options: SketchOptions) -> Self {
        Self { options, count: 0, least: Key::MAX, greatest: 0, levels: Vec::new() }
    }

    pub fn options(&self) -> SketchOptions {
        self.options
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn retained(&self) -> usize {
        self.levels.iter().map(|level| level.items.len()).sum()
    }

    /// The least and the greatest value.
    pub fn bounds(&self) -> Option<(f32, f32)> {
        (self.count > 0).then(|| (value_of(self.least), value_of(self.greatest)))
    }

    /// NaN has no rank, and is skipped, here and below.
    pub fn add(&mut self, value: f32) {
        if value.is_nan() {
            return;
        }
        let key = key_of(value);
        self.note(1, key, key);
        let level = self.level(0);
        level.items.push(key);
        level.is_sorted = level.items.len() == 1;
        if level.is_full() {
            self.compress();
        }
    }

    pub fn add_all(&mut self, values: &[f32]) {
        for values in values.chunks(LONGEST_RUN) {
            let mut run: Vec<Key> = values.iter().map(|&value| key_of(value)).collect();
            key::sort(&mut run);
            // NaNs sort to both ends.
            let run = &run[run.partition_point(|&key| key < key_of(f32::NEG_INFINITY))..];
            let run = &run[..run.partition_point(|&key| key <= key_of(f32::INFINITY))];
            let (Some(&least), Some(&greatest)) = (run.first(), run.last()) else { continue };
            self.note(run.len() as u64, least, greatest);
            self.level(0).add_run(run);
            self.compress();
        }
    }

    /// An item in each level whose bit is set in `count` has exactly that weight.
    pub(crate) fn add_repeated(&mut self, value: f32, count: u64) {
        let key = key_of(value);
        self.note(count, key, key);
        for height in (0..u64::BITS as usize).filter(|height| count >> height & 1 == 1) {
            let level = self.level(height);
            level.sort();
            level.items.insert(level.items.partition_point(|&item| item < key), key);
        }
        self.compress();
    }

    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if other.count == 0 {
            return Ok(());
        }
        if self.options.high_rank_accuracy != other.options.high_rank_accuracy {
            return Err(Error::new(
                Code::InvalidOption,
                "the sketches are accurate at opposite ends, and cannot merge",
            ));
        }
        if self.count.checked_add(other.count).is_none() {
            return Err(Error::new(Code::LimitExceeded, "together the sketches stand for over 2^64 values"));
        }
        self.note(other.count, other.least, other.greatest);
        other.levels.iter().enumerate().for_each(|(height, level)| self.level(height).merge(level));
        self.compress();
        Ok(())
    }

    /// For each rank from 0 to 1, the least value with that share of all at or below it; or if not inclusive, with more.
    pub fn quantiles(&self, ranks: &[f64], is_inclusive: bool) -> Option<Vec<f32>> {
        let (least, greatest) = self.bounds()?;
        let mut items: Vec<(Key, u64)> = self.weighted_items().collect();
        // The levels are sorted runs, which the stable sort only merges.
        items.sort_by_key(|item| item.0);
        items.iter_mut().fold(0, |below, (_, weight)| {
            *weight += below;
            *weight
        });
        let quantile = |&rank: &f64| {
            let weight = rank * self.count as f64;
            let needed = if is_inclusive { weight.ceil() as u64 } else { (weight as u64).saturating_add(1) };
            let found = items.get(items.partition_point(|item| item.1 < needed));
            match found {
                _ if rank == 0.0 => least,
                Some(item) if rank < 1.0 => value_of(item.0),
                _ => greatest,
            }
        };
        Some(ranks.iter().map(quantile).collect())
    }

    /// The share of values below `value`, or if inclusive, at or below it.
    pub fn rank(&self, value: f32, is_inclusive: bool) -> Option<f64> {
        let limit = u64::from(key_of(value)) + u64::from(is_inclusive);
        let below: u64 = self.weighted_items().filter(|item| u64::from(item.0) < limit).map(|item| item.1).sum();
        (self.count > 0 && !value.is_nan()).then(|| below as f64 / self.count as f64)
    }

    /// One standard deviation of the error at a rank, by the constants that DataSketches measured.
    pub fn rank_error(&self, rank: f64) -> f64 {
        if self.levels.len() <= 1 {
            return 0.0;
        }
        let from_accurate_end = if self.options.high_rank_accuracy { 1.0 - rank } else { rank };
        ((0.0512f64 / 3.0).sqrt() * from_accurate_end).min(0.084) / f64::from(self.options.k)
    }

    fn weighted_items(&self) -> impl Iterator<Item = (Key, u64)> {
        let levels = self.levels.iter().enumerate();
        levels.flat_map(|(height, level)| level.items.iter().map(move |&key| (key, 1 << height)))
    }

    fn note(&mut self, count: u64, least: Key, greatest: Key) {
        self.count += count;
        (self.least, self.greatest) = (self.least.min(least), self.greatest.max(greatest));
    }

    fn level(&mut self, height: usize) -> &mut Level {
        if self.levels.len() <= height {
            self.levels.reserve_exact(height + 1 - self.levels.len());
            self.levels.resize(height + 1, Level::new(self.options.k));
        }
        &mut self.levels[height]
    }

    fn compress(&mut self) {
        let mut height = 0;
        while let Some(level) = self.levels.get_mut(height) {
            height += 1;
            if level.is_full() {
                // The data is mixed in, or sketches of one seed would all err the same way, and merging would add that up.
                let middle = u64::from(level.items[level.items.len() / 2]);
                let coin = mix(mix(self.options.seed ^ self.count) ^ (middle << 8 | height as u64)) & 1 == 1;
                let promoted = level.compact(self.options.high_rank_accuracy, coin);
                self.level(height).add_run(&promoted);
            }
        }
    }
}
