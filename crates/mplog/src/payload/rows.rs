//! The "proto" format: one packed row per entity.
//!
//! A row is a flag byte and then the features: scalars at their width, the others as a u16 size and that many bytes.
//! So it is a series of stretches of fixed layout, each ended by a sized cell. The fast path takes a tile of rows through
//! one stretch at a time, and only learns that something is wrong; [`diagnose`] then finds out what.

use featureloop_common::words::counted;
use featureloop_common::{Error, Result};
use featureloop_values::{Element, FeatureType};

use super::misfit;
use crate::columns::{Columns, Gather, SizedColumn, Slot, TILE_ROWS, Target, slots};
use crate::{FeatureSchema, Plan};

const FLAG_LEN: usize = 1;
const SIZE_LEN: usize = 2;

#[derive(Debug, Default)]
struct Stretch {
    len: usize,
    gather: Gather,
}

#[derive(Debug)]
pub(crate) struct RowLayout {
    /// Each with the column of the sized cell that ends it, if that was picked.
    stretches: Vec<(Stretch, Option<usize>)>,
    last: Stretch,
    shortest_row: usize,
}

impl RowLayout {
    pub fn new(schema: &FeatureSchema, targets: &[Option<Target>], fixed: &[Element]) -> Self {
        let slots: Vec<Slot> = slots(fixed).collect();
        let mut stretches = Vec::new();
        let mut stretch = Stretch { len: FLAG_LEN, ..Default::default() };
        for (feature, target) in schema.features.iter().zip(targets) {
            match (feature.kind, *target) {
                (FeatureType::Scalar(element), target) => {
                    if let Some(Target::Fixed(column)) = target {
                        stretch.gather.push(stretch.len, slots[column]);
                    }
                    stretch.len += element.width();
                }
                (_, Some(Target::Sized(column))) => stretches.push((std::mem::take(&mut stretch), Some(column))),
                _ => stretches.push((std::mem::take(&mut stretch), None)),
            }
        }
        let shortest_row = stretches.iter().map(|(stretch, _)| stretch.len + SIZE_LEN).sum::<usize>() + stretch.len;
        Self { stretches, last: stretch, shortest_row }
    }
}

pub(super) fn decode(rows: &[&[u8]], plan: &Plan, columns: &mut Columns) -> Result<usize> {
    match decode_tiles(rows, &plan.rows, columns) {
        Some(()) => Ok(rows.len()),
        None => Err(rows
            .iter()
            .enumerate()
            .find_map(|(index, row)| diagnose(row, index, plan).err())
            .unwrap_or_else(|| Error::internal("a row failed, and then passed when read again"))),
    }
}

fn decode_tiles(rows: &[&[u8]], layout: &RowLayout, columns: &mut Columns) -> Option<()> {
    // This also keeps a log of many tiny rows from reserving more memory than it takes itself.
    if rows.iter().any(|row| row.len() < layout.shortest_row) {
        return None;
    }
    let start = columns.rows();
    columns.slab.reserve(start, rows.len());
    let (tiles, remainder) = rows.as_chunks::<TILE_ROWS>();
    for (index, &(mut tile)) in tiles.iter().enumerate() {
        decode_tile(&mut tile, start + index * TILE_ROWS, layout, columns)?;
    }
    let mut tile = [&[][..]; TILE_ROWS];
    tile[..remainder.len()].copy_from_slice(remainder);
    decode_tile(&mut tile[..remainder.len()], start + tiles.len() * TILE_ROWS, layout, columns)?;
    columns.sized.iter().all(|column| column.first_invalid_text(start).is_none()).then_some(())
}

/// `unread` holds what is left of each row.
#[inline(always)]
fn decode_tile(unread: &mut [&[u8]], first_row: usize, layout: &RowLayout, columns: &mut Columns) -> Option<()> {
    for (stretch, column) in &layout.stretches {
        columns.slab.gather(&stretch.gather, unread, first_row)?;
        if let Some(column) = column {
            let column = &mut columns.sized[*column];
            for row in unread.iter_mut() {
                let (size, bytes) = split_size(row.get(stretch.len..)?)?;
                *row = bytes.get(size..)?;
                column.push_prefix(bytes, size).ok()?;
            }
        } else {
            for row in unread.iter_mut() {
                let (size, bytes) = split_size(row.get(stretch.len..)?)?;
                *row = bytes.get(size..)?;
            }
        }
    }
    columns.slab.gather(&layout.last.gather, unread, first_row)?;
    unread.iter().all(|row| row.len() == layout.last.len).then_some(())
}

#[inline(always)]
fn split_size(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let (size, rest) = bytes.split_first_chunk()?;
    Some((u16::from_le_bytes(*size).into(), rest))
}

/// Walks one row a feature at a time, to the first thing that is wrong with it.
#[cold]
fn diagnose(row: &[u8], index: usize, plan: &Plan) -> Result<()> {
    let mut unread = row.get(FLAG_LEN..).unwrap_or_default();
    for feature in &plan.features.features {
        let offset = row.len() - unread.len();
        let fail = |reason: String| misfit(reason, index, Some(&feature.name), offset);
        let ends_early = |needed: usize| {
            let (needed, left) = (counted(needed, "byte"), row.len() - offset);
            fail(format!("the row ends early: this {} needs {needed}, and the row has {left} left", feature.kind))
        };
        if let FeatureType::Scalar(element) = feature.kind {
            unread = unread.get(element.width()..).ok_or_else(|| ends_early(element.width()))?;
            continue;
        }
        let (size, bytes) = split_size(unread).ok_or_else(|| ends_early(SIZE_LEN))?;
        let (cell, rest) = bytes.split_at_checked(size).ok_or_else(|| ends_early(SIZE_LEN + size))?;
        if feature.is_picked {
            SizedColumn::new(feature.kind, &plan.options).push(cell).map_err(|error| fail(error.to_string()))?;
        }
        unread = rest;
    }
    if unread.is_empty() {
        return Ok(());
    }
    let reason = format!("the row has {} left over after its last feature", counted(unread.len(), "byte"));
    Err(misfit(reason, index, plan.features.features.last().map(|last| last.name.as_str()), row.len() - unread.len()))
}
