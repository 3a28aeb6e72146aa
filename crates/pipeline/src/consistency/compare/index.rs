//! Finds rows by their identity: the key and the time that partners share.

use std::hash::BuildHasher;

use arrow_array::{Array, BinaryArray, RecordBatch};
use featureloop_common::time::Instant;
use foldhash::fast::FixedState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::consistency::keyed;

/// Of the rows of a batch.
pub(super) struct Identities {
    keys: BinaryArray,
    /// At the unit at which rows pair. `None` for a row that cannot have a partner.
    times: Vec<Option<Instant>>,
}

impl Identities {
    pub fn new(batch: &RecordBatch, pairing_time: impl Fn(Option<Instant>) -> Option<Instant>) -> Self {
        let keys = keyed::keys(batch).clone();
        let mut times: Vec<_> = keyed::times(batch).map(pairing_time).collect();
        if let Some(nulls) = keys.nulls() {
            (!nulls.inner()).set_indices().for_each(|row| times[row] = None);
        }
        Self { keys, times }
    }

    #[inline]
    pub fn of(&self, row: usize) -> (&[u8], Option<Instant>) {
        (self.keys.value(row), self.times[row])
    }

    #[inline]
    fn hash(&self, row: usize) -> Option<u64> {
        self.times[row].map(|time| FixedState::default().hash_one((self.keys.value(row), time)))
    }
}

/// The first row of each identity. It holds row numbers alone, so that it stays in the cache.
pub(super) struct Index {
    pub identities: Identities,
    firsts: HashTable<u32>,
    /// Each later row of an identity, after the first.
    pub repeats: Vec<[usize; 2]>,
}

impl Index {
    pub fn new(identities: Identities) -> Self {
        let rows = identities.times.len();
        let (mut firsts, mut repeats) = (HashTable::with_capacity(rows), Vec::new());
        for (row, hash) in (0..rows).filter_map(|row| Some((row, identities.hash(row)?))) {
            let is_same = |&first: &u32| identities.of(first as usize) == identities.of(row);
            match firsts.entry(hash, is_same, |&first| identities.hash(first as usize).unwrap_or_default()) {
                Entry::Occupied(first) => repeats.push([*first.get() as usize, row]),
                Entry::Vacant(slot) => _ = slot.insert(row as u32),
            }
        }
        Self { identities, firsts, repeats }
    }

    pub fn firsts(&self) -> impl ExactSizeIterator<Item = u32> {
        self.firsts.iter().copied()
    }

    /// The first row that has the identity of `others`' `row`.
    #[inline]
    pub fn find(&self, others: &Identities, row: usize) -> Option<u32> {
        self.firsts.find(others.hash(row)?, |&first| self.identities.of(first as usize) == others.of(row)).copied()
    }
}
