//! The first stage alone: all actions as one table.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Int32Array, Int64Array, StringArray};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use featureloop_common::time::date_of;
use featureloop_common::{Code, Error, Result};
use featureloop_history::actions::{self, Action};
use featureloop_tables::cells::cast;
use featureloop_tables::types::batch_of;

use super::Job;
use super::sources::Source;
use crate::output::TableOutput;

impl Job<'_> {
    pub(super) fn send_actions(&mut self, sources: &[Source], table: &mut TableOutput) -> Result<()> {
        // The last row may still widen the items or the times, so all wait in the store.
        let (store, mut stored, mut has_nanos) = (self.store, Vec::new(), self.options.job.notes().has_nanos);
        self.read_actions(sources, i64::MIN..i64::MAX, &mut |_, record| table.reject(record), |kind, batch| {
            has_nanos |= actions::of_batch(&batch).any(|action| action.nanos > 0);
            stored.push((kind, store.put(batch)?));
            Ok(())
        })?;

        let timestamp = |unit| DataType::Timestamp(unit, Some("UTC".into()));
        let columns = [
            ("customer_id", self.customer_type.clone()),
            ("item_id", self.item_type()),
            ("action_type", DataType::Int32),
            ("occurred_at", timestamp(if has_nanos { TimeUnit::Nanosecond } else { TimeUnit::Microsecond })),
            ("action_date", DataType::Date32),
            ("source", DataType::Utf8),
        ];
        let columns =
            columns.into_iter().chain(self.has_arrivals.then(|| ("arrived_at", timestamp(TimeUnit::Microsecond))));
        let schema = Arc::new(Schema::new(
            columns.map(|(name, data_type)| Field::new(name, data_type, false)).collect::<Vec<_>>(),
        ));
        table.begin(&schema)?;

        let count_of = |action: &Action| match has_nanos {
            false => Ok(action.micros),
            true => i64::try_from(action.time().as_nanos()).map_err(|_| {
                let day = date_of(self.calendar.day_of(action.time()));
                Error::new(
                    Code::TypeConflict,
                    format!("some times have nanoseconds, and a column of those cannot hold {day}"),
                )
            }),
        };
        for (kind, batch) in stored {
            let batch = batch.load()?;
            let actions: Vec<Action> = actions::of_batch(&batch).collect();
            let columns: [ArrayRef; 7] = [
                batch.column(0).clone(),
                Arc::new(Int64Array::from_iter_values(actions.iter().map(|action| action.item))),
                Arc::new(Int32Array::from_iter_values(actions.iter().map(|action| action.kind))),
                Arc::new(Int64Array::from(actions.iter().map(count_of).collect::<Result<Vec<_>>>()?)),
                Arc::new(Date32Array::from_iter_values(
                    actions.iter().map(|action| self.calendar.day_of(action.time())),
                )),
                Arc::new(StringArray::new_repeated(kind.name(), actions.len())),
                Arc::new(Int64Array::from_iter_values(actions.iter().map(|action| action.arrived))),
            ];
            let columns = columns.iter().zip(schema.fields()).map(|(column, field)| cast(column, field.data_type()));
            table.add(batch_of(&schema, columns.collect::<Result<_>>()?, actions.len())?)?;
        }
        Ok(())
    }
}
