//! The impressions, into the kernel's layout.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field};
use featureloop_common::time::{Day, Instant, date_of};
use featureloop_common::{Code, Error, Result};
use featureloop_history::carousels::{self, ExampleColumns};
use featureloop_tables::cells;
use featureloop_tables::read::united_columns;
use featureloop_tables::types::conform_column;

use super::quality::InputCounts;
use super::sources::{Kind, Role, Source};
use super::{Job, Reject, customers, shown};
use crate::intake::{Faults, keep_rows};

/// What is known once all impressions have been read.
pub(super) struct Impressions {
    /// The days to train on.
    pub days: RangeInclusive<Day>,
    ranking_type: DataType,
}

impl Impressions {
    pub fn keep_train_days(&self, batch: RecordBatch) -> Result<RecordBatch> {
        keep_rows(batch.clone(), |row| self.days.contains(&carousels::days(&batch)[row]))
    }
}

#[derive(Default)]
struct DayTally {
    carousels: u64,
    empty: u64,
    null_labels: u64,
    zero_items: u64,
}

pub(super) fn ranking_field(source: &Source) -> Result<Field> {
    let name = &source.names(Role::Ranking)[0];
    let united =
        united_columns(&source.tables, |own| own == name)?.pop().filter(|field| *field.data_type() != DataType::Null);
    Ok(united.unwrap_or_else(|| Field::new(name, DataType::Utf8, true)))
}

impl Job<'_> {
    /// `take` gets every carousel of the days to train on, and perhaps earlier ones, which came before the last day did.
    pub(super) fn read_carousels(
        &mut self,
        sources: &[Source],
        reject: Reject,
        mut take: impl FnMut(RecordBatch) -> Result<()> + Send,
    ) -> Result<Impressions> {
        let source = sources.iter().find(|source| source.kind == Kind::Impressions);
        let source = source.ok_or_else(|| Error::new(Code::InvalidOption, "the impressions are missing"))?;
        let (ranking, rule, mut has_wide_items) = (ranking_field(source)?, self.options.rule, false);
        let mut tallies: BTreeMap<Day, DayTally> =
            self.options.job.notes().days.iter().map(|&day| (day, DayTally::default())).collect();
        let add = |batch: RecordBatch| {
            let days = carousels::days(&batch);
            for (row, day) in days.iter().enumerate() {
                let tally = tallies.entry(*day).or_default();
                tally.carousels += 1;
                tally.empty += u64::from(carousels::shown(&batch).value_length(row) == 0);
                for (item, label) in carousels::items_of(&batch, row) {
                    tally.null_labels += u64::from(label.is_none());
                    tally.zero_items += u64::from(item == 0);
                    has_wide_items |= i32::try_from(item).is_err();
                }
            }
            let first_day = tallies.keys().next_back().map_or(Day::MIN, |&last| rule.first_train_day(last));
            take(keep_rows(batch.clone(), |row| days[row] >= first_day)?)
        };
        let convert =
            |batch: &RecordBatch, faults: &mut Faults| self.convert_carousels(batch, source, &ranking, faults);
        let counts = self.intake.read(&source.tables, convert, add, |record| reject(Kind::Impressions, record))?;

        let Some(&last_day) = tallies.keys().next_back() else {
            let error = Error::new(Code::InvalidInput, "the impressions have no records");
            return Err(error.at(|place| place.file = source.tables.first().map(|table| table.file.name.clone())));
        };
        if last_day > self.calendar.day_of(Instant::now()) {
            let day = date_of(last_day);
            self.warnings.push(format!("The days to train on are counted back from {day}, which is in the future."));
        }
        let kept = tallies.split_off(&rule.first_train_day(last_day));
        let first_day = *kept.keys().next().expect("the last day is kept");
        let sum = |tallies: &BTreeMap<Day, DayTally>, of: fn(&DayTally) -> u64| tallies.values().map(of).sum();
        let counts = InputCounts::new(counts, sum(&kept, |day| day.carousels), sum(&tallies, |day| day.carousels));
        self.quality.inputs.insert(Kind::Impressions.name(), counts);
        self.quality.empty_carousels = sum(&kept, |day| day.empty);
        self.quality.null_labels = sum(&kept, |day| day.null_labels);
        self.quality.zero_item_ids += sum(&kept, |day| day.zero_items);
        (self.quality.first_day, self.quality.last_day) =
            (date_of(first_day).to_string(), date_of(last_day).to_string());
        self.has_wide_items |= has_wide_items;
        Ok(Impressions { days: first_day..=last_day, ranking_type: ranking.data_type().clone() })
    }

    pub(super) fn convert_carousels(
        &self,
        batch: &RecordBatch,
        source: &Source,
        ranking: &Field,
        faults: &mut Faults,
    ) -> Result<RecordBatch> {
        let customers = customers::read(batch, source, &self.customer_type, faults)?;
        let days = self.read_days(batch, source, faults)?;
        let rankings = conform_column(batch.column_by_name(ranking.name()), ranking, batch.num_rows())?;
        let shown = shown::read(&batch[source.names(Role::Shown)[0].as_str()], source, faults)?;
        keep_rows(carousels::to_batch(customers, days, rankings, shown)?, |row| faults.is_good()[row])
    }

    pub(super) fn read_days(&self, batch: &RecordBatch, source: &Source, faults: &mut Faults) -> Result<Vec<Day>> {
        let times = faults
            .require(batch, source.names(Role::Day), "day", |column| cells::times(column, &self.options.job.text))?;
        Ok(times.into_iter().map(|time| self.calendar.day_of(time)).collect())
    }

    pub(super) fn example_columns(&self, impressions: &Impressions) -> ExampleColumns {
        ExampleColumns {
            customer_type: self.customer_type.clone(),
            ranking_type: impressions.ranking_type.clone(),
            item_type: self.item_type(),
            is_exploded: self.options.explode,
        }
    }
}
