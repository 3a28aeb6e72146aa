//! A distribution sort: rows go to even ranges of keys, and a range that is too large is divided by a sample of its keys.

use std::collections::VecDeque;

use arrow_array::RecordBatch;
use arrow_select::concat::concat_batches;
use featureloop_common::{Code, Error, Result, map_on};
use featureloop_tables::types::batch_of;

use super::division::Division;
use super::{Store, Stored, bytes_of};

const RANGES: usize = 64;
const RANGES_PER_PASS: usize = 8;
const SMALLEST_PIECE: usize = 128 << 10;
/// Larger pieces are fewer to allocate and join, but the rows that wait for them take memory.
const LARGEST_PIECE: usize = 512 << 10;
const BYTES_PER_THREAD: usize = 1 << 20;
const SAMPLED_KEYS: usize = 4096;

/// Gives the keys of a batch of any side.
pub(crate) type KeysOf<'a> = &'a (dyn Fn(&RecordBatch) -> Vec<u64> + Sync);

pub(crate) struct Shuffle<'a> {
    store: &'a Store<'a>,
    keys_of: KeysOf<'a>,
    /// The least key of each range but the first.
    bounds: Vec<u64>,
    ranges: Vec<Partition<'a>>,
    /// The count of ranges that have been taken out.
    taken: usize,
    /// Rows wait until each range gets a batch of about this size.
    piece_bytes: usize,
    pending: Vec<RecordBatch>,
    pending_side: usize,
    pending_bytes: usize,
}

impl<'a> Shuffle<'a> {
    pub fn new(store: &'a Store<'a>, keys_of: KeysOf<'a>) -> Self {
        Self::sized(store, keys_of, 0, Vec::new())
    }

    /// Makes ranges that need no second division, if the guess at all rows' bytes is good. Keys that are not spread
    /// evenly, as hashes are, need a `sample`.
    pub fn sized(store: &'a Store<'a>, keys_of: KeysOf<'a>, expected_bytes: usize, mut sample: Vec<u64>) -> Self {
        let wanted = expected_bytes / (store.options.partition_bytes(expected_bytes) * 3 / 4);
        let waiting_room = store.options.share() / 4;
        let ranges = wanted.min(waiting_room / SMALLEST_PIECE).max(RANGES);
        let piece_bytes = (waiting_room.min(expected_bytes / 16) / ranges).clamp(SMALLEST_PIECE, LARGEST_PIECE);
        sample.sort_unstable();
        let bound = |range: usize| {
            sample.get(range * sample.len() / ranges).copied().unwrap_or(range as u64 * (u64::MAX / ranges as u64))
        };
        Self { piece_bytes, ..Self::with_bounds(store, keys_of, (1..ranges).map(bound).collect()) }
    }

    fn with_bounds(store: &'a Store<'a>, keys_of: KeysOf<'a>, bounds: Vec<u64>) -> Self {
        let ranges = (0..=bounds.len()).map(|_| Partition::empty(store)).collect();
        Self {
            store,
            keys_of,
            bounds,
            ranges,
            taken: 0,
            piece_bytes: SMALLEST_PIECE,
            pending: Vec::new(),
            pending_side: 0,
            pending_bytes: 0,
        }
    }

    /// All batches of a side have one schema.
    pub fn add(&mut self, side: usize, batch: RecordBatch) -> Result<()> {
        if side != self.pending_side || self.pending_bytes >= self.piece_bytes * self.ranges.len() {
            self.distribute()?;
        }
        self.pending_side = side;
        self.pending_bytes += bytes_of(&batch);
        self.pending.push(batch);
        Ok(())
    }

    fn distribute(&mut self) -> Result<()> {
        let threads = self.store.threads.min(std::mem::take(&mut self.pending_bytes) / BYTES_PER_THREAD);
        let pending = std::mem::take(&mut self.pending);
        let Some(schema) = pending.first().map(RecordBatch::schema) else { return Ok(()) };
        let (division, ranges) = self.division_of(&pending);
        // Each column is let go once it is divided, so that the next one's pieces reuse its memory.
        let parts_of = |index| pending.iter().map(|batch| batch.column(index).clone()).collect();
        let columns: Vec<Vec<_>> = (0..schema.fields().len()).map(parts_of).collect();
        drop(pending);
        let divide = |parts: Vec<_>| division.divide(&parts).map(Vec::into_iter).map_err(Error::internal);
        let mut columns = map_on(threads, columns.into_iter(), divide)?;
        for (range, &rows) in ranges.into_iter().zip(division.sizes()) {
            let piece = batch_of(&schema, columns.iter_mut().filter_map(Iterator::next).collect(), rows)?;
            self.ranges[range].side_mut(self.pending_side).push(self.store.put(piece)?);
        }
        Ok(())
    }

    /// It has a piece for each range that gets rows. Those ranges are given with it, and are widened to their keys.
    fn division_of(&mut self, batches: &[RecordBatch]) -> (Division, Vec<usize>) {
        let (mut division, mut filled) = (Division::default(), Vec::new());
        let mut pieces = vec![None; self.ranges.len()];
        for keys in batches.iter().map(self.keys_of) {
            let piece_of = |&key: &u64| {
                let range = self.bounds.partition_point(|&bound| bound <= key);
                self.ranges[range].widen(key, key);
                *pieces[range].get_or_insert_with(|| {
                    filled.push(range);
                    filled.len() as u32 - 1
                })
            };
            division.add_part(&keys.iter().map(piece_of).collect::<Vec<_>>());
        }
        (division, filled)
    }

    /// Takes the caller's word that no more keys below `floor` will come. Gives their partitions, once they are worth a
    /// pass, which never depends on the count of threads.
    pub fn take_below(&mut self, floor: u64) -> Result<Option<Partitions<'a>>> {
        let complete = self.bounds.partition_point(|&bound| bound <= floor);
        (complete >= self.taken + RANGES_PER_PASS).then(|| self.take_ranges(complete)).transpose()
    }

    pub fn finish(mut self) -> Result<Partitions<'a>> {
        self.take_ranges(self.ranges.len())
    }

    fn take_ranges(&mut self, end: usize) -> Result<Partitions<'a>> {
        self.distribute()?;
        let (earlier, ranges) = self.ranges[..end].split_at_mut(std::mem::replace(&mut self.taken, end));
        if earlier.iter().any(|range| range.bytes() > 0) {
            return Err(Error::new(Code::InvalidInput, "the input changed while it was being read"));
        }
        let ranges = ranges.iter_mut().map(|range| std::mem::replace(range, Partition::empty(self.store)));
        let queue: VecDeque<_> = ranges.filter(|range| range.bytes() > 0).collect();
        let total_bytes = queue.iter().map(Partition::bytes).sum();
        let limit = self.store.options.partition_bytes(total_bytes);
        Ok(Partitions { queue, keys_of: self.keys_of, total_bytes, limit })
    }
}

/// In the order of their keys.
pub(crate) struct Partitions<'a> {
    queue: VecDeque<Partition<'a>>,
    keys_of: KeysOf<'a>,
    limit: usize,
    pub total_bytes: usize,
}

impl<'a> Iterator for Partitions<'a> {
    type Item = Result<Partition<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut partition = self.queue.pop_front()?;
        while partition.bytes() > self.limit && partition.least < partition.greatest {
            match partition.split(self.keys_of, self.limit) {
                Ok(parts) => parts.rev().for_each(|part| self.queue.push_front(part)),
                Err(error) => return Some(Err(error)),
            }
            partition = self.queue.pop_front()?;
        }
        while self.queue.front().is_some_and(|next| partition.bytes() + next.bytes() <= self.limit) {
            partition.append(self.queue.pop_front()?);
        }
        partition.limit = self.limit;
        Some(Ok(partition))
    }
}

/// The rows of a range of keys. It is within its limit, or else all its rows have one key.
pub(crate) struct Partition<'a> {
    store: &'a Store<'a>,
    /// Up to the last that has rows.
    sides: Vec<Vec<Stored<'a>>>,
    least: u64,
    greatest: u64,
    limit: usize,
}

impl<'a> Partition<'a> {
    fn empty(store: &'a Store<'a>) -> Self {
        Self { store, sides: Vec::new(), least: u64::MAX, greatest: 0, limit: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.sides.iter().flatten().map(|stored| stored.bytes).sum()
    }

    pub fn rows(&self, side: usize) -> usize {
        self.side(side).iter().map(|stored| stored.rows).sum()
    }

    fn side(&self, side: usize) -> &[Stored<'a>] {
        self.sides.get(side).map_or(&[], Vec::as_slice)
    }

    fn side_mut(&mut self, side: usize) -> &mut Vec<Stored<'a>> {
        self.sides.resize_with(self.sides.len().max(side + 1), Vec::new);
        &mut self.sides[side]
    }

    fn widen(&mut self, least: u64, greatest: u64) {
        (self.least, self.greatest) = (self.least.min(least), self.greatest.max(greatest));
    }

    fn append(&mut self, next: Self) {
        self.widen(next.least, next.greatest);
        next.sides.into_iter().enumerate().for_each(|(side, more)| self.side_mut(side).extend(more));
    }

    /// Streams a side, in whatever batches it is stored.
    pub fn batches(&self, side: usize) -> impl Iterator<Item = Result<RecordBatch>> {
        self.side(side).iter().map(Stored::load)
    }

    /// A side as one batch, or as several if it is over the limit.
    pub fn loads(&self, side: usize) -> impl Iterator<Item = Result<RecordBatch>> {
        let mut rest = self.side(side);
        std::iter::from_fn(move || {
            let mut bytes = 0;
            let fits = |stored: &&Stored| {
                bytes += stored.bytes;
                bytes <= self.limit
            };
            let count = rest.iter().take_while(fits).count().max(1);
            let batches = rest.split_off(..count)?.iter().map(Stored::load).collect::<Result<_>>();
            batches.and_then(concat).transpose()
        })
    }

    /// A side as one batch, whatever its size.
    pub fn whole(&self, side: usize) -> Result<Option<RecordBatch>> {
        concat(self.batches(side).collect::<Result<_>>()?)
    }

    /// Takes a side out, as partitions in the order of a second key. A side that is within the limit stays whole.
    pub fn divide(&mut self, side: usize, keys_of: KeysOf<'a>) -> Partitions<'a> {
        let sides = vec![std::mem::take(self.side_mut(side))];
        let whole = Partition { store: self.store, sides, least: 0, greatest: u64::MAX, limit: self.limit };
        Partitions { total_bytes: whole.bytes(), queue: [whole].into(), keys_of, limit: self.limit }
    }

    /// Each key that is chosen as a bound gets a range to itself. So a key with many rows is set apart at once, and every
    /// split leaves smaller parts.
    fn split(self, keys_of: KeysOf<'a>, limit: usize) -> Result<impl DoubleEndedIterator<Item = Self> + use<'a>> {
        let (total_bytes, mut sample) = (self.bytes(), Vec::new());
        for stored in self.sides.iter().flatten() {
            let keys = keys_of(&stored.load()?);
            let share = (SAMPLED_KEYS * stored.bytes).div_ceil(total_bytes);
            sample.extend(keys.iter().step_by(keys.len().div_ceil(share)));
        }
        sample.sort_unstable();
        let step = sample.len().div_ceil((2 * total_bytes / limit).clamp(2, RANGES));
        let chosen = sample.into_iter().skip(step / 2).step_by(step);
        let mut bounds: Vec<u64> = chosen.flat_map(|key: u64| [key, key.saturating_add(1)]).collect();
        bounds.sort_unstable();
        bounds.dedup();

        let mut shuffle = Shuffle::with_bounds(self.store, keys_of, bounds);
        for (side, batches) in self.sides.into_iter().enumerate() {
            batches.into_iter().try_for_each(|stored| shuffle.add(side, stored.load()?))?;
        }
        Ok(shuffle.finish()?.queue.into_iter())
    }
}

pub(crate) fn concat(batches: Vec<RecordBatch>) -> Result<Option<RecordBatch>> {
    batches.first().map(|first| concat_batches(first.schema_ref(), &batches).map_err(Error::internal)).transpose()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::cast::AsArray;
    use arrow_array::types::UInt64Type;
    use arrow_array::{ArrayRef, UInt64Array};
    use featureloop_common::Monitor;
    use featureloop_common::hash::Random;

    use super::super::SpillOptions;
    use super::*;

    fn column(batch: &RecordBatch, index: usize) -> Vec<u64> {
        batch.column(index).as_primitive::<UInt64Type>().values().to_vec()
    }

    fn batch(rows: &[(u64, u64)]) -> RecordBatch {
        let array =
            |of: fn(&(u64, u64)) -> u64| Arc::new(UInt64Array::from_iter_values(rows.iter().map(of))) as ArrayRef;
        RecordBatch::try_from_iter([("key", array(|row| row.0)), ("position", array(|row| row.1))]).unwrap()
    }

    /// A third of the rows have one key, a third have keys close together, and the rest have any.
    fn skewed_rows() -> Vec<(u64, u64)> {
        let mut random = Random::new(1);
        let mut key = move || [u64::MAX, random.below(500), random.bits()][random.below(3) as usize];
        (0..60_000).map(|position| (key(), position)).collect()
    }

    #[test]
    fn partitions_are_a_stable_sort_within_any_limit() {
        let (rows, monitor) = (skewed_rows(), Monitor::default());
        let mut expected = rows.clone();
        expected.sort_by_key(|row| row.0);
        for (memory_limit, spills) in [(1 << 30, false), (300_000, true)] {
            let options = SpillOptions { memory_limit, ..SpillOptions::default() };
            let store = Store::new(&options, 2, &monitor).unwrap();
            let mut shuffle = Shuffle::new(&store, &|batch| column(batch, 0));
            rows.chunks(7000).for_each(|rows| shuffle.add(0, batch(rows)).unwrap());
            let mut sorted = Vec::new();
            for partition in shuffle.finish().unwrap().map(Result::unwrap) {
                assert!(partition.bytes() <= partition.limit || partition.least == partition.greatest);
                let batches = partition.loads(0).map(Result::unwrap);
                let mut part: Vec<_> =
                    batches.flat_map(|batch| column(&batch, 0).into_iter().zip(column(&batch, 1))).collect();
                part.sort_by_key(|row| row.0);
                sorted.extend(part);
            }
            assert_eq!((sorted == expected, store.spilled_bytes() > 0), (true, spills));
        }
    }

    #[test]
    fn one_large_key_divides_by_a_second() {
        let (options, monitor) =
            (SpillOptions { memory_limit: 300_000, ..SpillOptions::default() }, Monitor::default());
        let store = Store::new(&options, 2, &monitor).unwrap();
        let mut shuffle = Shuffle::new(&store, &|batch| column(batch, 0));
        let rows: Vec<_> = (0..50_000).map(|row| (7, row * 7919 % 50_000)).collect();
        shuffle.add(0, batch(&rows)).unwrap();
        let mut whole = shuffle.finish().unwrap().next().unwrap().unwrap();
        let mut sorted = Vec::new();
        for part in whole.divide(0, &|batch| column(batch, 1)).map(Result::unwrap) {
            assert!(part.bytes() <= part.limit);
            let mut positions: Vec<u64> = part.batches(0).flat_map(|batch| column(&batch.unwrap(), 1)).collect();
            positions.sort_unstable();
            sorted.extend(positions);
        }
        assert!(sorted.into_iter().eq(0..50_000));
    }
}
