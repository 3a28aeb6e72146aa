//! The rows that one key has in one source.

use std::cmp::Ordering;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_ord::ord::{DynComparator, make_comparator};
use arrow_schema::SortOptions;
use featureloop_common::words::{quoted, shortened};
use featureloop_common::{Code, Error, Result};
use featureloop_push::Column;
use featureloop_tables::write::json_values;

use super::joining::Joiner;
use super::source::{FIRST_FEATURE, IS_SOUND, KEY, ORDER};
use crate::intake::keep_rows;
use crate::spill::routes;

/// One row of one side.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry<'a> {
    pub route: u64,
    pub key: &'a [u8],
    pub side: usize,
    pub row: u32,
}

pub(super) fn entries_of(batch: &RecordBatch, side: usize) -> impl Iterator<Item = Entry<'_>> {
    let keys = batch.column(KEY).as_binary::<i32>();
    routes(batch).into_iter().zip(0..).map(move |(route, row)| Entry {
        route,
        key: keys.value(row as usize),
        side,
        row,
    })
}

/// Picks one of the rows that a key has in a source.
pub(super) struct Chooser<'a> {
    joiner: &'a Joiner<'a>,
    side: usize,
    batch: &'a RecordBatch,
    columns: Vec<Column>,
    compare_order: DynComparator,
}

impl<'a> Chooser<'a> {
    pub fn new(joiner: &'a Joiner<'a>, side: usize, batch: &'a RecordBatch) -> Result<Self> {
        let arrays = joiner.plan.features_of(side).zip(&batch.columns()[FIRST_FEATURE..]);
        let columns = arrays.map(|(feature, array)| Column::new(feature.kind, array)).collect::<Result<_>>()?;
        let compare_order = make_comparator(batch.column(ORDER), batch.column(ORDER), SortOptions::default())
            .map_err(Error::internal)?;
        Ok(Self { joiner, side, batch, columns, compare_order })
    }

    pub fn is_sound(&self, row: u32) -> bool {
        self.batch.column(IS_SOUND).as_boolean().value(row as usize)
    }

    /// The last of the latest rows; and another as late that differs from it, with the feature in which it does.
    fn contest(&self, entries: &[Entry]) -> (usize, Option<(usize, usize)>) {
        let rows = || entries.iter().map(|entry| entry.row as usize);
        let winner = rows().max_by(|&a, &b| (self.compare_order)(a, b)).unwrap_or_default();
        let mut rivals = rows().filter(|&row| {
            row != winner && !self.joiner.options.is_stream && (self.compare_order)(row, winner) == Ordering::Equal
        });
        (
            winner,
            rivals.find_map(|row| Some((row, self.columns.iter().position(|column| !column.are_same(row, winner))?))),
        )
    }

    pub fn choose(&self, entries: &[Entry]) -> Result<u32> {
        let (winner, rival) = self.contest(entries);
        let Some((rival, column)) = rival else { return Ok(winner as u32) };
        let (source, values) = (
            &self.joiner.sources[self.side],
            json_values(self.batch.column(FIRST_FEATURE + column), [rival, winner].into_iter())?,
        );
        let name =
            self.joiner.plan.features_of(self.side).nth(column).map(|feature| feature.spec.name()).unwrap_or_default();
        let (key, [first, second]) =
            (source.keys.describe(entries[0].key), [0, 1].map(|index| shortened(&values[index])));
        let reason =
            format!("there are two rows for {key}, and {} is {first} in one and {second} in the other", quoted(&name));
        let hint = match &source.order {
            Some(order) => format!("They have the same {} too.", quoted(order.name())),
            None => {
                "Name the column that tells the latest with --order-by, or the source's --partition-column.".to_owned()
            }
        };
        Err(Error::new(Code::InvalidInput, reason).hint(hint).in_file(source.name))
    }

    /// The rows that decide what more rows of their keys would come to.
    pub fn contenders(&self) -> Result<RecordBatch> {
        let (mut entries, mut is_kept) =
            (entries_of(self.batch, self.side).collect::<Vec<_>>(), vec![false; self.batch.num_rows()]);
        entries.sort_unstable();
        for own in entries.chunk_by(|a, b| a.key == b.key) {
            let (winner, rival) = self.contest(own);
            let unsound = own.iter().find(|entry| !self.is_sound(entry.row)).map(|entry| entry.row as usize);
            [Some(winner), rival.map(|(row, _)| row), unsound]
                .into_iter()
                .flatten()
                .for_each(|row| is_kept[row] = true);
        }
        keep_rows(self.batch.clone(), |row| is_kept[row])
    }
}
