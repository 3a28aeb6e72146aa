//! The third stage alone: each carousel beside its customer's history of that day.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field, Schema};
use arrow_select::concat::concat_batches;
use arrow_select::take::take;
use featureloop_common::time::date_of;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};
use featureloop_history::{Customers, Findings, carousels};
use featureloop_tables::cells::cast;
use featureloop_tables::read::united_columns;
use featureloop_tables::types::{batch_of, conform_column};

use super::build::{CAROUSELS, Order, visit_carousels};
use super::sources::{Kind, Role, Source};
use super::{Job, customer_keys, customers};
use crate::intake::{Faults, keep_rows};
use crate::ordered::Emit;
use crate::output::TableOutput;
use crate::spill::{Partition, Shuffle};

const HISTORIES: usize = 1;
const BATCH_BYTES: usize = 1 << 20;

impl Job<'_> {
    pub(super) fn send_examples(&mut self, sources: &[Source], table: &mut TableOutput) -> Result<()> {
        let source = sources.iter().find(|source| source.kind == Kind::Histories);
        let source = source.ok_or_else(|| Error::new(Code::InvalidOption, "the histories are missing"))?;
        let is_key = |name: &str| {
            [Role::Customer, Role::Day].iter().any(|&role| source.names(role).iter().any(|key| key == name))
        };
        let carried = united_columns(&source.tables, |name| !is_key(name))?;
        let keys =
            [Field::new("customer", self.customer_type.clone(), true), Field::new("day", DataType::Date32, true)];
        let stored_schema = Arc::new(Schema::new([&keys, &carried[..]].concat()));

        let mut shuffle = Shuffle::new(self.store, &customer_keys);
        let impressions =
            self.read_carousels(sources, &mut |_, record| table.reject(record), |batch| shuffle.add(CAROUSELS, batch))?;
        let convert = |batch: &RecordBatch, faults: &mut Faults| {
            let customers = customers::read(batch, source, &self.customer_type, faults)?;
            let mut columns = vec![customers, Arc::new(Date32Array::from(self.read_days(batch, source, faults)?))];
            for field in &carried {
                columns.push(conform_column(batch.column_by_name(field.name()), field, batch.num_rows())?);
            }
            let histories =
                keep_rows(batch_of(&stored_schema, columns, batch.num_rows())?, |row| faults.is_good()[row])?;
            impressions.keep_train_days(histories)
        };
        self.intake.read(
            &source.tables,
            convert,
            |batch| shuffle.add(HISTORIES, batch),
            |record| table.reject(record),
        )?;

        let has_wide_items = |field: &Field| {
            field.name() == "actions" && *field.data_type() == DataType::new_list(DataType::Int64, true)
        };
        self.has_wide_items |= carried.iter().any(has_wide_items);
        let examples = self.example_columns(&impressions);
        let schema = Arc::new(Schema::new([examples.fields(), carried].concat()));
        table.begin(&schema)?;

        let work = |mut partition: Partition, emit: Emit<RecordBatch>| {
            let batches = partition.batches(HISTORIES).collect::<Result<Vec<_>>>()?;
            let histories = concat_batches(&stored_schema, &batches).map_err(Error::internal)?;
            let batch_size = (BATCH_BYTES * histories.num_rows() / histories.get_array_memory_size().max(1)).max(1);
            let (mut customers, mut positions) = (Customers::default(), HashMap::new());
            for (row, key) in
                customers.number(histories.column(0)).into_iter().zip(carousels::days(&histories)).enumerate()
            {
                if positions.insert((key.0, *key.1), row as u32).is_some() {
                    return Err(unmatched("two histories", &histories, row));
                }
            }
            visit_carousels(&mut partition, &impressions, Order::CustomerFirst, |batch, rows| {
                let (numbers, days) = (customers.number(batch.column(0)), carousels::days(batch));
                let position_of = |row: usize| {
                    positions
                        .get(&(numbers[row], days[row]))
                        .copied()
                        .ok_or_else(|| unmatched("no history", batch, row))
                };
                carousels::picks(&rows, examples.is_exploded.then(|| carousels::shown(batch)), batch_size).try_for_each(
                    |picks| {
                        let positions = picks.rows.values().iter().map(|&row| position_of(row as usize));
                        let positions = UInt32Array::from(positions.collect::<Result<Vec<_>>>()?);
                        let mut columns = examples.columns(batch, &picks)?;
                        for column in &histories.columns()[keys.len()..] {
                            columns.push(take(column, &positions, None).map_err(Error::internal)?);
                        }
                        emit(batch_of(&schema, columns, positions.len())?)
                    },
                )
            })
            .map(|()| Findings::default())
        };
        self.build_all(shuffle.finish()?, work, |batch| table.add(batch))
    }
}

/// Zeros in place of a missing history would pass for a customer who has no actions.
fn unmatched(what: &str, batch: &RecordBatch, row: usize) -> Error {
    let text = |ids: ArrayRef| quoted(arrow_array::cast::AsArray::as_string::<i32>(&ids).value(0));
    let customer = cast(&batch.column(0).slice(row, 1), &DataType::Utf8).map(text).unwrap_or_default();
    let reason = format!("the customer {customer} has {what} for {}", date_of(carousels::days(batch)[row]));
    Error::new(Code::InvalidInput, reason).hint("Build the histories once, from the same impressions and train days.")
}
