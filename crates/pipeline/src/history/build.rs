//! From carousels and actions to examples, a partition at a time.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use featureloop_common::Result;
use featureloop_common::time::Day;
use featureloop_history::carousels::{self, ExampleColumns};
use featureloop_history::{Findings, HistoryColumns, Timelines, actions};
use featureloop_tables::types::batch_of;

use super::options::Stage;
use super::read_carousels::Impressions;
use super::sources::Source;
use super::{Job, Reject, customer_keys};
use crate::ordered::{Emit, run_ordered};
use crate::output::TableOutput;
use crate::spill::{Partition, Partitions, Shuffle};

pub(super) const CAROUSELS: usize = 0;
const ACTIONS: usize = 1;

/// Customers are in the order of their hashes, and the carousels of one customer and day in that of the input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    DayFirst,
    CustomerFirst,
}

/// Calls `visit` with a partition's carousels, and the order of their rows.
pub(super) fn visit_carousels(
    partition: &mut Partition,
    impressions: &Impressions,
    order: Order,
    mut visit: impl FnMut(&RecordBatch, Vec<u32>) -> Result<()>,
) -> Result<()> {
    // Only one customer's carousels can be too many to load, and for one customer the two orders are the same.
    for period in partition.divide(CAROUSELS, &carousels::earliest_first) {
        for batch in period?.loads(0) {
            let batch = impressions.keep_train_days(batch?)?;
            let (keys, days) = (customer_keys(&batch), carousels::days(&batch));
            let mut rows: Vec<u32> = (0..batch.num_rows() as u32).collect();
            match order {
                Order::DayFirst => rows.sort_by_key(|&row| (days[row as usize], keys[row as usize])),
                Order::CustomerFirst => rows.sort_by_key(|&row| (keys[row as usize], days[row as usize])),
            }
            visit(&batch, rows)?;
        }
    }
    Ok(())
}

pub(super) struct Builder {
    pub schema: SchemaRef,
    impressions: Impressions,
    /// Whether a row stands for a history, rather than for an example.
    has_histories_only: bool,
    examples: ExampleColumns,
    histories: HistoryColumns,
    order_kind: Option<i32>,
}

impl Builder {
    /// With [`Order::DayFirst`], each batch has the rows of one day, and `emit` is told which.
    pub fn build(
        &self,
        mut partition: Partition,
        order: Order,
        mut emit: impl FnMut(Day, RecordBatch) -> Result<()>,
    ) -> Result<Findings> {
        let mut timelines = Timelines::new(self.histories.rule, self.histories.calendar, self.order_kind);
        for batch in partition.batches(CAROUSELS) {
            timelines.request(&self.impressions.keep_train_days(batch?)?);
        }
        for period in partition.divide(ACTIONS, &actions::latest_first) {
            timelines.add(&period?.batches(0).collect::<Result<Vec<_>>>()?);
        }

        let mut seen = HashSet::new();
        visit_carousels(&mut partition, &self.impressions, order, |batch, mut rows| {
            let (customers, days) = (timelines.numbers_of(batch), carousels::days(batch));
            let key_of = |row: u32| (customers[row as usize], days[row as usize]);
            rows.retain(|&row| !self.has_histories_only || seen.insert(key_of(row)));
            let exploded = (self.examples.is_exploded && !self.has_histories_only).then(|| carousels::shown(batch));
            let runs =
                rows.chunk_by(|&first, &second| order == Order::CustomerFirst || key_of(first).1 == key_of(second).1);
            runs.flat_map(|rows| carousels::picks(rows, exploded, self.histories.batch_size())).try_for_each(|picks| {
                let keys: Vec<_> = picks.rows.values().iter().map(|&row| key_of(row)).collect();
                let mut columns = match self.has_histories_only {
                    true => self.examples.keys(batch, &picks)?,
                    false => self.examples.columns(batch, &picks)?,
                };
                columns.extend(self.histories.columns(&mut timelines, &keys));
                emit(keys[0].1, batch_of(&self.schema, columns, keys.len())?)
            })
        })?;
        Ok(timelines.finish())
    }
}

impl<'a> Job<'a> {
    /// Reads all the input.
    pub(super) fn shuffle(&mut self, sources: &[Source], reject: Reject) -> Result<(Builder, Partitions<'a>)> {
        let mut shuffle = Shuffle::new(self.store, &customer_keys);
        let impressions = self.read_carousels(sources, reject, |batch| shuffle.add(CAROUSELS, batch))?;
        self.end_stage("impressions");
        if !sources.iter().any(|source| source.kind.has_actions()) {
            self.warnings.push("No input of actions was given, so every history is empty.".to_owned());
        }
        let span = self.options.rule.span(*impressions.days.start(), *impressions.days.end(), self.calendar);
        self.read_actions(sources, span, reject, |_, batch| shuffle.add(ACTIONS, batch))?;
        let partitions = shuffle.finish()?;
        self.end_stage("actions");
        self.intake.monitor.begin(partitions.total_bytes as u64);

        let examples = self.example_columns(&impressions);
        let histories =
            HistoryColumns { rule: self.options.rule, calendar: self.calendar, item_type: self.item_type() };
        let has_histories_only = self.options.stage == Stage::Histories;
        let leading = if has_histories_only { examples.key_fields() } else { examples.fields() };
        let schema = Arc::new(Schema::new([leading, histories.fields()].concat()));
        let order_kind = self.options.code_of("order");
        Ok((Builder { schema, impressions, has_histories_only, examples, histories, order_kind }, partitions))
    }

    /// Runs `work` on each partition, and adds up what it finds.
    pub(super) fn build_all<T>(
        &mut self,
        partitions: Partitions<'a>,
        work: impl Fn(Partition<'a>, Emit<T>) -> Result<Findings> + Sync,
        sink: impl FnMut(T) -> Result<()> + Send,
    ) -> Result<()> {
        let (monitor, total) = (self.intake.monitor, Mutex::new(Findings::default()));
        let work = |partition: Partition<'a>, emit: Emit<T>| {
            let bytes = partition.bytes();
            let findings = work(partition, emit)?;
            *total.lock().expect("adding does not panic") += findings;
            monitor.add_bytes(bytes as u64);
            Ok(())
        };
        run_ordered(self.options.spill.workers(self.intake.threads), monitor, partitions, || &work, sink)?;
        let findings = total.into_inner().expect("adding does not panic");
        self.quality.add(findings, self.options.code_of("order").is_some(), self.options.external_upstream_scan);
        self.end_stage("histories");
        Ok(())
    }

    pub(super) fn send_histories(&mut self, sources: &[Source], table: &mut TableOutput) -> Result<()> {
        let (builder, partitions) = self.shuffle(sources, &mut |_, record| table.reject(record))?;
        table.begin(&builder.schema)?;
        let work =
            |partition, emit: Emit<RecordBatch>| builder.build(partition, Order::CustomerFirst, |_, batch| emit(batch));
        self.build_all(partitions, work, |batch| table.add(batch))
    }
}
