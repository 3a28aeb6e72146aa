//! Any input of actions, into the kernel's layout.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::DataType;
use featureloop_common::time::Instant;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_history::actions::{self, Action};
use featureloop_tables::cells::{self, Cells, bad_cell, cast};

use super::quality::InputCounts;
use super::sources::{Kind, Role, Source};
use super::{Job, Reject, customers};
use crate::intake::{Faults, keep_rows};

/// Of the sound actions of a batch.
#[derive(Default)]
pub(super) struct Tally {
    kept: u64,
    filtered: u64,
    future: u64,
    zero_items: u64,
    dt_mismatches: u64,
    pub has_wide_items: bool,
}

impl Job<'_> {
    /// Actions before `span` are dropped. Those after it are in no history either, and are passed on for the checks.
    pub(super) fn read_actions(
        &mut self,
        sources: &[Source],
        span: Range<i64>,
        reject: Reject,
        mut take: impl FnMut(Kind, RecordBatch) -> Result<()> + Send,
    ) -> Result<()> {
        for source in sources.iter().filter(|source| source.kind.has_actions()) {
            let reader = ActionReader::new(self, source, span.clone())?;
            let mut total = Tally::default();
            let add = |(batch, tally): (RecordBatch, Tally)| {
                total.kept += tally.kept;
                total.filtered += tally.filtered;
                total.future += tally.future;
                total.zero_items += tally.zero_items;
                total.dt_mismatches += tally.dt_mismatches;
                total.has_wide_items |= tally.has_wide_items;
                take(source.kind, batch)
            };
            let convert = |batch: &RecordBatch, faults: &mut Faults| reader.convert(batch, faults);
            let counts = self.intake.read(&source.tables, convert, add, |record| reject(source.kind, record))?;
            if counts.rows_in + self.options.job.notes().inputs.get(source.kind.name()).map_or(0, |whole| whole.rows_in)
                == 0
            {
                self.warnings.push(format!("The {} input has no records.", source.kind.name()));
            }
            self.has_wide_items |= total.has_wide_items;
            self.quality.inputs.insert(source.kind.name(), InputCounts::new(counts, total.kept, total.filtered));
            self.quality.future_actions += total.future;
            self.quality.zero_item_ids += total.zero_items;
            self.quality.dt_mismatches += total.dt_mismatches;
        }
        Ok(())
    }

    /// The type of all actions of an input, unless a column gives it.
    fn code_of(&self, kind: Kind) -> Result<Option<i32>> {
        let name = match kind {
            Kind::Clicks => "click",
            Kind::Atc => "atc",
            Kind::Orders => "order",
            _ => return Ok(None),
        };
        self.options.code_of(name).map(Some).ok_or_else(|| {
            let reason = format!("--action-types has no number for the {} input", kind.name());
            Error::new(Code::InvalidOption, reason).hint(format!("Add {name}=NUMBER."))
        })
    }
}

pub(super) struct ActionReader<'a> {
    job: &'a Job<'a>,
    source: &'a Source,
    span: Range<i64>,
    code: Option<i32>,
    now: Instant,
}

impl<'a> ActionReader<'a> {
    pub fn new(job: &'a Job<'a>, source: &'a Source, span: Range<i64>) -> Result<Self> {
        Ok(Self { job, source, span, code: job.code_of(source.kind)?, now: Instant::now() })
    }

    pub fn convert(&self, batch: &RecordBatch, faults: &mut Faults) -> Result<(RecordBatch, Tally)> {
        let (job, names) = (self.job, |role| self.source.names(role));
        let read_times = |column: &ArrayRef| cells::times(column, &job.options.job.text);
        let customers = customers::read(batch, self.source, &job.customer_type, faults)?;
        let items = faults.require(batch, names(Role::Item), "item", |column| cells::integers(column))?;
        let mut times = faults.require(batch, names(Role::Time), "time", read_times)?;
        if self.source.kind == Kind::Orders && names(Role::Time) == ["order_date"] {
            times.iter_mut().for_each(|time| {
                *time = Instant { micros: job.calendar.start_of(job.calendar.day_of(*time)), nanos: 0 }
            });
        }
        let kinds = match self.code {
            Some(code) => vec![code; batch.num_rows()],
            None => faults.require(batch, names(Role::Type), "type", |column| self.types(column))?,
        };
        let arrivals =
            job.has_arrivals.then(|| faults.require(batch, names(Role::Arrival), "time of arrival", read_times));
        let arrivals = arrivals.transpose()?;
        let actions: Vec<Action> = (0..batch.num_rows())
            .map(|row| Action {
                micros: times[row].micros,
                nanos: times[row].nanos,
                item: items[row],
                kind: kinds[row],
                arrived: arrivals.as_ref().map_or(Action::ALWAYS_KNOWN, |arrivals| arrivals[row].micros),
            })
            .collect();

        let is_good = faults.is_good();
        let mut tally = Tally { dt_mismatches: self.count_dt_mismatches(batch, &times, is_good), ..Tally::default() };
        for (action, _) in actions.iter().zip(is_good).filter(|(_, is_good)| **is_good) {
            *if self.span.contains(&action.micros) { &mut tally.kept } else { &mut tally.filtered } += 1;
            tally.future += u64::from(action.time() > self.now);
            tally.zero_items += u64::from(action.item == 0);
            tally.has_wide_items |= i32::try_from(action.item).is_err();
        }
        let converted = actions::to_batch(customers, &actions, job.has_arrivals)?;
        Ok((keep_rows(converted, |row| is_good[row] && actions[row].micros >= self.span.start)?, tally))
    }

    fn types(&self, column: &ArrayRef) -> Result<Cells<i32>> {
        let options = self.job.options;
        let named = if self.source.kind == Kind::Actions { Vec::new() } else { options.named_types() };
        let takes_numbers = self.source.kind == Kind::Actions || options.action_types.is_none();
        let texts = cast(column, &DataType::Utf8)?;
        Ok(Cells::read(
            texts.as_string::<i32>().iter().map(|cell| cell.map(str::trim).filter(|cell| !cell.is_empty())),
            |cell| {
                let cell = cell.strip_suffix(".0").unwrap_or(cell);
                match (named.iter().find(|(name, _)| name.eq_ignore_ascii_case(cell)), cell.parse::<i32>()) {
                    (Some(&(_, code)), _) => Ok(Some(code)),
                    (None, Ok(code @ 1..)) if takes_numbers => Ok(Some(code)),
                    (None, Ok(_)) if takes_numbers => {
                        Err(bad_cell(cell, "is no type, since types count from 1; --action-types renumbers them"))
                    }
                    _ => {
                        let known: Vec<String> = named.iter().map(|(name, _)| quoted(name)).collect();
                        Err(bad_cell(
                            cell,
                            &format!("is none of the types {}; --action-types defines others", known.join(", ")),
                        ))
                    }
                }
            },
        ))
    }

    /// A `dt` that cannot be read disagrees. One that can be read two ways is given the benefit of the doubt.
    fn count_dt_mismatches(&self, batch: &RecordBatch, times: &[Instant], is_good: &[bool]) -> u64 {
        let column = batch.column_by_name(&self.source.names(Role::Day)[0]);
        let Some(Ok(days)) = column.map(|column| cells::times(column, &self.job.options.job.text)) else { return 0 };
        let day_of = |time| self.job.calendar.day_of(time);
        let differs =
            |&row: &usize| is_good[row] && days.values[row].is_some_and(|day| day_of(day) != day_of(times[row]));
        let unreadable =
            days.faults.iter().filter(|(row, error)| is_good[*row] && error.code() != Code::AmbiguousInput);
        ((0..times.len()).filter(differs).count() + unreadable.count()) as u64
    }
}
