//! Reads a join's logs, which are query logs or flat tables, and sorts their rows into days.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, FieldRef, Schema};
use featureloop_common::time::{Calendar, Day};
use featureloop_common::{Error, Result};
use featureloop_tables::cells::cast;
use featureloop_tables::read::{Hint, TableFile};
use featureloop_tables::text::TextOptions;
use featureloop_tables::types::{batch_of, conform_column, plain};
use featureloop_values::TYPE_METADATA_KEY;

use super::backfiller::{Backfiller, Held, Reject};
use super::check::Run;
use super::flatten::{DATUM_COLUMNS, Flattener, HASH_COLUMN};
use super::naming;
use crate::consistency::keyed;
use crate::intake::Faults;

/// They say whose logs these are, and the outputs' folders say that again.
const LABELS: [&str; 2] = ["ds", "join_name"];
const QUERY_LABELS: [&str; 2] = ["name", "type"];

/// The columns that are text whatever they look like.
pub(super) fn hints() -> impl Iterator<Item = (String, Hint)> {
    let names = DATUM_COLUMNS.into_iter().flatten().chain([HASH_COLUMN, "join_name"]);
    names.map(|name| (name.to_owned(), Hint::Identifier))
}

/// Rows of one day. Their keys, time and payload come first, and then their features.
pub(super) struct Piece<'a> {
    pub held: Held<'a>,
    pub first_feature: usize,
}

pub(super) struct LogReader<'a> {
    run: &'a Run<'a>,
    flattener: Flattener<'a>,
}

type Column = (FieldRef, ArrayRef);

impl<'r> LogReader<'r> {
    pub fn new(run: &'r Run<'r>, tables: &[TableFile]) -> Self {
        Self { run, flattener: Flattener::new(&run.options.schemas, tables.iter().map(|table| &table.file)) }
    }

    pub fn read<'a>(
        &self,
        tables: &[TableFile],
        backfiller: &Backfiller<'a>,
        reject: Reject,
    ) -> Result<BTreeMap<Day, Vec<Piece<'a>>>> {
        let (text, mut days) = (&backfiller.options.job.text, BTreeMap::<_, Vec<_>>::new());
        let calendar = text.calendar()?;
        let take = |pieces: Vec<(Day, RecordBatch, usize)>| {
            for (day, batch, first_feature) in pieces {
                days.entry(day).or_default().push(Piece { held: Held::new(backfiller.store, batch)?, first_feature });
            }
            Ok(())
        };
        backfiller.intake.read(
            tables,
            |batch, faults| self.convert(batch, backfiller.time, text, calendar, faults),
            take,
            reject,
        )?;
        Ok(days)
    }

    /// Gives the rows of each day and schema, with the position of their first feature.
    pub fn convert(
        &self,
        batch: &RecordBatch,
        time: &str,
        text: &TextOptions,
        calendar: Calendar,
        faults: &mut Faults,
    ) -> Result<Vec<(Day, RecordBatch, usize)>> {
        let is_query_log = DATUM_COLUMNS[0].iter().any(|name| batch.column_by_name(name).is_some());
        let mut is_wanted = self.is_ours(batch, is_query_log)?;
        let times = keyed::require_times(batch, time, text, faults)?;
        let days: Vec<Day> = times.iter().map(|time| calendar.day_of(time.unwrap_or_default())).collect();
        is_wanted
            .iter_mut()
            .enumerate()
            .for_each(|(row, is_wanted)| *is_wanted &= faults.is_good()[row] && self.run.is_due(days[row]));

        let is_consumed = |name: &str| {
            LABELS.contains(&name)
                || (is_query_log && DATUM_COLUMNS.iter().flatten().chain(&QUERY_LABELS).any(|own| *own == name))
        };
        let own: Vec<Column> = columns_of(batch).filter(|(field, _)| !is_consumed(field.name())).collect();
        let mut pieces = Vec::new();
        let mut add_days = |rows: &[u32], head: Vec<Column>, features: Vec<Column>| {
            let (first_feature, whole) = (head.len(), assemble(head, features, rows.len())?);
            let mut by_day: BTreeMap<Day, Vec<u32>> = BTreeMap::new();
            rows.iter()
                .zip(0..)
                .for_each(|(&row, position)| by_day.entry(days[row as usize]).or_default().push(position));
            for (day, positions) in by_day {
                let batch = arrow_select::take::take_record_batch(&whole, &UInt32Array::from(positions))
                    .map_err(Error::internal)?;
                pieces.push((day, batch, first_feature));
            }
            Ok::<_, Error>(())
        };
        if is_query_log {
            for flat in self.flattener.flatten(batch, &is_wanted, faults)? {
                add_days(
                    &flat.rows,
                    columns_of(&flat.keys).chain(take(&own, &flat.rows)?).collect(),
                    columns_of(&flat.values).collect(),
                )?;
            }
        } else {
            // A decoded MPLog marks its features. In other tables, any column may be one.
            let is_marked = |(field, _): &Column| field.metadata().contains_key(TYPE_METADATA_KEY);
            let (keys, has_marks) = (naming::keys(&self.run.join), own.iter().any(is_marked));
            let is_feature = |column: &Column| {
                column.0.name() != time && !keys.contains(&column.0.name().as_str()) && is_marked(column) == has_marks
            };
            let rows: Vec<u32> = (0..batch.num_rows() as u32).filter(|&row| is_wanted[row as usize]).collect();
            let (features, head) = take(&own, &rows)?.into_iter().partition(is_feature);
            add_days(&rows, head, features)?;
        }
        Ok(pieces)
    }

    fn is_ours(&self, batch: &RecordBatch, is_query_log: bool) -> Result<Vec<bool>> {
        let mut is_ours = vec![true; batch.num_rows()];
        let mut require = |name: &str, holds: &dyn Fn(&str) -> bool| {
            let Some(column) = batch.column_by_name(name) else { return Ok::<_, Error>(()) };
            let cells = cast(column, &DataType::Utf8)?;
            is_ours
                .iter_mut()
                .zip(cells.as_string::<i32>())
                .for_each(|(is_ours, cell)| *is_ours &= cell.is_none_or(holds));
            Ok(())
        };
        let is_named = |name: &str| name == self.run.join.name;
        require("join_name", &is_named)?;
        if is_query_log {
            if batch.column_by_name("join_name").is_none() {
                require("name", &is_named)?;
            }
            require("type", &|kind| kind.eq_ignore_ascii_case("join") != self.run.options.joined.group.is_some())?;
        }
        Ok(is_ours)
    }
}

fn columns_of(batch: &RecordBatch) -> impl Iterator<Item = Column> {
    batch.schema_ref().fields().iter().cloned().zip(batch.columns().iter().cloned())
}

fn take(columns: &[Column], rows: &[u32]) -> Result<Vec<Column>> {
    let rows = UInt32Array::from(rows.to_vec());
    columns
        .iter()
        .map(|(field, array)| {
            Ok((field.clone(), arrow_select::take::take(array, &rows, None).map_err(Error::internal)?))
        })
        .collect()
}

/// Gives the columns plain types, and a prefix to one whose name is taken.
fn assemble(head: Vec<Column>, features: Vec<Column>, rows: usize) -> Result<RecordBatch> {
    let mut taken: HashSet<String> = HashSet::new();
    let (mut fields, mut arrays, first_feature) = (Vec::new(), Vec::new(), head.len());
    for (index, (field, array)) in head.into_iter().chain(features).enumerate() {
        let mut name = field.name().clone();
        while !taken.insert(name.clone()) {
            name = format!("{}_{name}", if index < first_feature { "payload" } else { "feature" });
        }
        let served =
            field.metadata().get(TYPE_METADATA_KEY).map(|served| (TYPE_METADATA_KEY.to_owned(), served.clone()));
        let field = Field::new(name, plain(field.data_type()), true)
            .with_metadata(served.into_iter().collect::<std::collections::HashMap<_, _>>());
        arrays.push(conform_column(Some(&array), &field, rows)?);
        fields.push(field);
    }
    batch_of(&Arc::new(Schema::new(fields)), arrays, rows)
}
