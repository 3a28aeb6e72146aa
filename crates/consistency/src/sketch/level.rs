//! One compactor of the sketch. Each item of level h stands for 2^h values.

use super::key::{self, Key};

pub(super) const FIRST_SECTIONS: u8 = 3;
pub(super) const LEAST_SECTION: usize = 4;

#[derive(Clone, Debug)]
pub(super) struct Level {
    pub items: Vec<Key>,
    pub is_sorted: bool,
    /// Counts compactions. Its trailing ones say how many sections the next one reaches into.
    pub state: u64,
    /// Before rounding to an even number.
    pub section_size: f32,
    pub sections: u8,
    takes_odd: bool,
}

impl Level {
    pub fn new(k: u16) -> Self {
        Self::with_shape(0, k.into(), FIRST_SECTIONS)
    }

    pub fn with_shape(state: u64, section_size: f32, sections: u8) -> Self {
        Self { items: Vec::new(), is_sorted: true, state, section_size, sections, takes_odd: false }
    }

    pub fn is_full(&self) -> bool {
        self.items.len() >= 2 * nearest_even(self.section_size) * usize::from(self.sections)
    }

    pub fn sort(&mut self) {
        if !std::mem::replace(&mut self.is_sorted, true) {
            self.items.sort_unstable();
        }
    }

    pub fn add_run(&mut self, run: &[Key]) {
        self.sort();
        self.items = key::merge(&self.items, run);
    }

    pub fn merge(&mut self, other: &Self) {
        self.state |= other.state;
        while self.add_sections() {}
        let mut run = other.items.clone();
        if !other.is_sorted {
            run.sort_unstable();
        }
        self.add_run(&run);
    }

    /// Keeps the items at the accurate end, and gives every second one of the others, for the next level.
    pub fn compact(&mut self, keeps_high: bool, coin: bool) -> Vec<Key> {
        self.sort();
        let sections = usize::from(self.sections);
        let reached = (self.state.trailing_ones() as usize + 1).min(sections);
        let count = (self.items.len() - (2 * sections - reached) * nearest_even(self.section_size)) & !1;
        let range = if keeps_high { 0..count } else { self.items.len() - count..self.items.len() };
        // Every second compaction takes the other half than the one before, so that their errors tend to cancel.
        self.takes_odd = if self.state % 2 == 1 { !self.takes_odd } else { coin };
        let pairs = self.items[range.clone()].chunks_exact(2);
        let promoted = pairs.map(|pair| pair[usize::from(self.takes_odd)]).collect();
        self.items = [&self.items[..range.start], &self.items[range.end..]].concat();
        self.state = self.state.wrapping_add(1);
        self.add_sections();
        promoted
    }

    /// Doubles the sections once the schedule has used all of them.
    fn add_sections(&mut self) -> bool {
        let smaller = self.section_size / std::f32::consts::SQRT_2;
        let is_due = self.sections <= 64 && self.state >= 1 << (self.sections - 1);
        let does = is_due && nearest_even(smaller) >= LEAST_SECTION;
        if does {
            (self.section_size, self.sections) = (smaller, 2 * self.sections);
        }
        does
    }
}

pub(super) fn nearest_even(size: f32) -> usize {
    2 * (size / 2.0).round() as usize
}
