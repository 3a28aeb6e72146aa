//! All fixed-width columns in one allocation, and the copy from rows into them.
//!
//! The copy is the decoder's innermost loop, where a bounds check per cell would double the work. It is sound because
//! [`Slab::gather`] checks once per tile the furthest byte that any cell reads or writes, which [`Gather::push`] tracks.
#![allow(unsafe_code)]

use std::ops::Range;

use featureloop_common::prefetch::{CACHE_LINE, prefetch};
use featureloop_values::Element;

/// Rows are copied this many at a time: they stay in the first-level cache, and fill a cache line of a 4-byte column.
pub(crate) const TILE_ROWS: usize = 16;

/// A column's place in the slab: it starts at `start` times the capacity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    start: usize,
    width: usize,
}

pub(crate) fn slots(elements: &[Element]) -> impl Iterator<Item = Slot> {
    elements.iter().scan(0, |start, element| {
        let slot = Slot { start: *start, width: element.width() };
        *start += slot.width;
        Some(slot)
    })
}

#[derive(Clone, Copy, Debug)]
struct Cell {
    offset: usize,
    slot_start: usize,
}

/// The cells to copy out of a stretch of a row.
#[derive(Debug, Default)]
pub(crate) struct Gather {
    /// Cells of 1, 2, 4 and 8 bytes.
    by_width: [Vec<Cell>; 4],
    read_end: usize,
    slot_end: usize,
}

impl Gather {
    pub fn push(&mut self, offset: usize, slot: Slot) {
        assert!(slot.width.is_power_of_two());
        self.by_width[slot.width.ilog2() as usize].push(Cell { offset, slot_start: slot.start });
        self.read_end = self.read_end.max(offset + slot.width);
        self.slot_end = self.slot_end.max(slot.start + slot.width);
    }
}

pub(crate) struct Slab {
    /// Always `capacity * row_width` long.
    bytes: Vec<u8>,
    capacity: usize,
    row_width: usize,
    slots: Vec<Slot>,
}

impl Slab {
    pub fn new(elements: &[Element]) -> Self {
        let row_width = elements.iter().map(|element| element.width()).sum();
        Self { bytes: Vec::new(), capacity: 0, row_width, slots: slots(elements).collect() }
    }

    pub fn row_width(&self) -> usize {
        self.row_width
    }

    /// Makes room for `additional` rows after the `used` ones.
    pub fn reserve(&mut self, used: usize, additional: usize) {
        if used + additional <= self.capacity {
            return;
        }
        // An odd number of tiles spreads the columns over all sets of the cache.
        let capacity = ((used + additional).max(2 * self.capacity).div_ceil(TILE_ROWS) | 1) * TILE_ROWS;
        let mut bytes = vec![0; capacity.checked_mul(self.row_width).expect("the size of a log is limited")];
        for &slot in &self.slots {
            bytes[slot.start * capacity..][..used * slot.width].copy_from_slice(self.column(slot, 0..used));
        }
        (self.bytes, self.capacity) = (bytes, capacity);
    }

    #[inline]
    fn range(&self, slot: Slot, rows: Range<usize>) -> Range<usize> {
        let start = slot.start * self.capacity;
        start + rows.start * slot.width..start + rows.end * slot.width
    }

    #[inline]
    pub fn column(&self, slot: Slot, rows: Range<usize>) -> &[u8] {
        &self.bytes[self.range(slot, rows)]
    }

    #[inline]
    pub fn column_mut(&mut self, slot: Slot, rows: Range<usize>) -> &mut [u8] {
        let range = self.range(slot, rows);
        &mut self.bytes[range]
    }

    /// Copies the cells of `gather` from each of `rows` into their columns, from `first_row` on.
    /// Gives `None` when a row is too short for them.
    #[inline]
    pub fn gather(&mut self, gather: &Gather, mut rows: &[&[u8]], mut first_row: usize) -> Option<()> {
        if gather.read_end == 0 {
            return Some(());
        }
        if rows.iter().any(|row| row.len() < gather.read_end) {
            return None;
        }
        assert!(gather.slot_end <= self.row_width && first_row + rows.len() <= self.capacity);
        // Eight rows' addresses fit in registers beside the loop's own state.
        // SAFETY: the checks above hold for every part of `rows`.
        unsafe {
            self.gather_groups::<8>(gather, &mut rows, &mut first_row);
            self.gather_groups::<2>(gather, &mut rows, &mut first_row);
            self.gather_groups::<1>(gather, &mut rows, &mut first_row);
        }
        Some(())
    }

    /// Takes whole groups of `ROWS` off the front of `rows`.
    ///
    /// # Safety
    /// The checks of [`Slab::gather`] must hold.
    #[inline(always)]
    unsafe fn gather_groups<const ROWS: usize>(&mut self, gather: &Gather, rows: &mut &[&[u8]], first_row: &mut usize) {
        while let Some((group, rest)) = rows.split_first_chunk::<ROWS>() {
            let sources = group.map(<[u8]>::as_ptr);
            // SAFETY: passed on from the caller, with each list of cells at its own width.
            unsafe {
                self.copy::<1, ROWS>(&gather.by_width[0], sources, *first_row);
                self.copy::<2, ROWS>(&gather.by_width[1], sources, *first_row);
                self.copy::<4, ROWS>(&gather.by_width[2], sources, *first_row);
                self.copy::<8, ROWS>(&gather.by_width[3], sources, *first_row);
            }
            (*rows, *first_row) = (rest, *first_row + ROWS);
        }
    }

    /// # Safety
    /// Each cell must be `WIDTH` bytes wide, and lie inside each source and inside the slab's row. The slab must have
    /// room for `ROWS` rows from `first_row` on.
    #[inline(always)]
    unsafe fn copy<const WIDTH: usize, const ROWS: usize>(
        &mut self,
        cells: &[Cell],
        sources: [*const u8; ROWS],
        first_row: usize,
    ) {
        let (slab, capacity) = (self.bytes.as_mut_ptr(), self.capacity);
        for &Cell { offset, slot_start } in cells {
            // SAFETY: in bounds by the caller's promise; byte arrays need no alignment.
            unsafe {
                let values = sources.map(|source| source.add(offset).cast::<[u8; WIDTH]>().read());
                let output = slab.add(slot_start * capacity + first_row * WIDTH);
                // No processor follows hundreds of write streams by itself.
                prefetch(output.wrapping_add(CACHE_LINE));
                output.cast::<[[u8; WIDTH]; ROWS]>().write(values);
            }
        }
    }
}
