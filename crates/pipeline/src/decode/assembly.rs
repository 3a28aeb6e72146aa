//! Turns the logs that one thread decodes into batches with the output's columns.

use std::borrow::Cow;
use std::iter::repeat_n;
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{Array, ArrayRef, Int32Array, Int64Array, RecordBatch, TimestampMicrosecondArray, UInt32Array};
use arrow_schema::Field;
use arrow_select::interleave::interleave;
use arrow_select::take::take;
use featureloop_common::{Code, Error, Locate, Result};
use featureloop_mplog::{Decoder, Format, Log};
use featureloop_tables::read::{Rows, TableFile};
use featureloop_tables::types::{batch_of, conform_column};

use super::layout::{Fact, Layout, LogColumn};
use super::piece::Site;

/// A batch is flushed at about this size, which the last-level cache holds.
const BATCH_BYTES: usize = 4 << 20;

pub(super) struct Assembly<'a> {
    layout: &'a Layout<'a>,
    /// By schema; made when first needed.
    decoders: Vec<Option<Decoder>>,
    /// By output table.
    waiting: Vec<Vec<DecodedLog>>,
    bytes: usize,
}

/// A log whose features wait in its schema's decoder.
struct DecodedLog {
    schema: usize,
    entities: usize,
    /// In the chunk's batch, for a log from a table.
    row: u32,
    timestamp: Option<i64>,
    created_at: Option<i64>,
    format: Format,
    user_id: Option<String>,
    tracking_id: Option<String>,
    parents: Parents,
}

enum Parents {
    Shared(Option<String>),
    OneEach(Vec<String>),
}

impl<'a> Assembly<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let (decoders, waiting) =
            (layout.routes.iter().map(|_| None).collect(), layout.tables.iter().map(|_| Vec::new()).collect());
        Self { layout, decoders, waiting, bytes: 0 }
    }

    pub fn layout(&self) -> &'a Layout<'a> {
        self.layout
    }

    /// Decodes a log, and gives its count of entities. After an error, nothing of it has been added.
    pub fn add(&mut self, log: &Log, schema: usize, site: Site) -> Result<usize> {
        let (layout, route) = (self.layout, &self.layout.routes[schema]);
        let limits = &layout.options.kernel.limits;
        let entities = log.entity_count(limits)?;
        let parents = parents(log, entities, site)?;
        let shared_parent_len = if let Parents::Shared(Some(text)) = &parents { text.len() } else { 0 };
        // What each entity takes beside its own features: repeated text, and a null for each feature of other schemas.
        let other_features = route.sources.len() - layout.schemas.known[schema].plan.picked_count();
        let repeated = (log.user_id.len() + log.tracking_id.len() + shared_parent_len + 4 * other_features)
            .saturating_mul(entities);
        limits.check_size("the decoded log", repeated)?;

        let decoder =
            self.decoders[schema].get_or_insert_with(|| Decoder::new(layout.schemas.known[schema].plan.clone()));
        let before = decoder.buffered_bytes();
        let entities = decoder.decode(log)?;
        self.bytes += decoder.buffered_bytes() - before + repeated + size_of::<DecodedLog>();

        // A row that holds only payloads has no envelope, and so no ids rather than empty ones.
        let row = if let Site::Row(_, _, row) = site { Some(row as u32) } else { None };
        let id = |text: &str| (row.is_none() || !text.is_empty()).then(|| text.to_owned());
        self.waiting[route.table].push(DecodedLog {
            schema,
            entities,
            row: row.unwrap_or_default(),
            timestamp: site.time(),
            created_at: log.created_at,
            format: log.format,
            user_id: id(log.user_id),
            tracking_id: id(log.tracking_id),
            parents,
        });
        Ok(entities)
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= BATCH_BYTES
    }

    /// Gives each output table its waiting rows. `source` is the batch that the logs came from, if they did.
    pub fn flush(
        &mut self,
        source: Option<(&TableFile, &Rows)>,
        mut emit: impl FnMut(usize, RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.bytes = 0;
        for table in 0..self.waiting.len() {
            let mut logs = std::mem::take(&mut self.waiting[table]);
            let batch = if logs.is_empty() { None } else { Some(self.assemble(table, &logs, source)?) };
            logs.clear();
            self.waiting[table] = logs;
            batch.filter(|batch| batch.num_rows() > 0).map_or(Ok(()), |batch| emit(table, batch))?;
        }
        Ok(())
    }

    fn assemble(
        &mut self,
        table: usize,
        logs: &[DecodedLog],
        source: Option<(&TableFile, &Rows)>,
    ) -> Result<RecordBatch> {
        let (layout, schema) = (self.layout, &self.layout.tables[table].schema);
        let parts = Parts::take(&mut self.decoders, logs)?;
        let mut fields = schema.fields().iter();
        let mut next_field = || fields.next().expect("the layout has a field for each column");

        let mut columns = vec![parts.merge(next_field(), |_, _| Some(0))?];
        for column in &layout.log_columns {
            let values = self.log_column(column, logs, source)?;
            let conformed = conform_column(values.as_ref(), next_field(), parts.rows);
            columns.push(conformed.at(|place| place.file = source.map(|(table, _)| table.file.name.clone()))?);
        }
        // A decoder's columns end with `has_defaults`, if asked for, and the features.
        let first_feature =
            |schema: usize, batch: &RecordBatch| batch.num_columns() - layout.schemas.known[schema].plan.picked_count();
        if layout.options.kernel.has_defaults {
            columns.push(parts.merge(next_field(), |schema, batch| Some(first_feature(schema, batch) - 1))?);
        }
        for (feature, field) in fields.enumerate() {
            columns.push(parts.merge(field, |schema, batch| {
                Some(first_feature(schema, batch) + layout.routes[schema].sources[feature]?)
            })?);
        }
        batch_of(schema, columns, parts.rows)
    }

    fn log_column(
        &self,
        column: &LogColumn,
        logs: &[DecodedLog],
        source: Option<(&TableFile, &Rows)>,
    ) -> Result<Option<ArrayRef>> {
        if let Some(values) =
            source.zip(column.table_column.as_ref()).and_then(|((_, rows), name)| rows.batch.column_by_name(name))
        {
            let rows = UInt32Array::from_iter_values(logs.iter().flat_map(|log| repeat_n(log.row, log.entities)));
            return take(values, &rows, None).map(Some).map_err(|cause| too_large(&column.field, cause));
        }
        let known = &self.layout.schemas.known;
        Ok(column.fact.map(|fact| -> ArrayRef {
            match fact {
                Fact::Timestamp => Arc::new(Int64Array::from_iter(per_entity(logs, |log| log.timestamp))),
                Fact::CreatedAt => Arc::new(
                    TimestampMicrosecondArray::from_iter(per_entity(logs, |log| log.created_at)).with_timezone("UTC"),
                ),
                Fact::Version => {
                    Arc::new(Int32Array::from_iter_values(per_entity(logs, |log| known[log.schema].version.into())))
                }
                Fact::Format => Arc::new(Int32Array::from_iter_values(per_entity(logs, |log| log.format as i32))),
                Fact::Model => texts(logs, |log, texts| texts.append_value_n(&known[log.schema].model, log.entities)),
                Fact::UserId => texts(logs, |log, texts| repeat_text(texts, &log.user_id, log.entities)),
                Fact::TrackingId => texts(logs, |log, texts| repeat_text(texts, &log.tracking_id, log.entities)),
                Fact::Parent => texts(logs, |log, texts| match &log.parents {
                    Parents::Shared(parent) => repeat_text(texts, parent, log.entities),
                    Parents::OneEach(parents) => parents.iter().for_each(|parent| texts.append_value(parent)),
                }),
            }
        }))
    }
}

fn parents(log: &Log, entities: usize, site: Site) -> Result<Parents> {
    Ok(match &log.parents[..] {
        [] => Parents::Shared(None),
        [only] => Parents::Shared(Some(only.to_string())),
        each if each.len() == entities && !matches!(site, Site::Row(..)) => {
            Parents::OneEach(each.iter().map(Cow::to_string).collect())
        }
        several => Parents::Shared(Some(serde_json::to_string(several).map_err(Error::internal)?)),
    })
}

fn per_entity<T: Clone>(logs: &[DecodedLog], value: impl Fn(&DecodedLog) -> T) -> Vec<T> {
    let mut values = Vec::with_capacity(logs.iter().map(|log| log.entities).sum());
    logs.iter().for_each(|log| values.extend(repeat_n(value(log), log.entities)));
    values
}

fn texts(logs: &[DecodedLog], append: impl Fn(&DecodedLog, &mut StringBuilder)) -> ArrayRef {
    let mut texts = StringBuilder::with_capacity(logs.iter().map(|log| log.entities).sum(), 0);
    logs.iter().for_each(|log| append(log, &mut texts));
    Arc::new(texts.finish())
}

fn repeat_text(texts: &mut StringBuilder, text: &Option<String>, count: usize) {
    match text {
        Some(text) => texts.append_value_n(text, count),
        None => texts.append_nulls(count),
    }
}

fn too_large(field: &Field, cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::LimitExceeded, "the column is too large for one batch", cause)
        .at(|place| place.column = Some(field.name().clone()))
}

/// The flushed batches of the schemas that some logs use, and the way back to the logs' order.
struct Parts {
    /// Each with its schema.
    batches: Vec<(usize, RecordBatch)>,
    /// For each output row, its batch and its row there. Empty when there is one batch.
    order: Vec<(usize, usize)>,
    rows: usize,
}

impl Parts {
    fn take(decoders: &mut [Option<Decoder>], logs: &[DecodedLog]) -> Result<Self> {
        let mut schemas: Vec<usize> = logs.iter().map(|log| log.schema).collect();
        schemas.sort_unstable();
        schemas.dedup();
        let (mut order, mut used) = (Vec::new(), vec![0; schemas.len()]);
        for log in logs.iter().filter(|_| schemas.len() > 1) {
            let part = schemas.partition_point(|&schema| schema < log.schema);
            order.extend((used[part]..).take(log.entities).map(|row| (part, row)));
            used[part] += log.entities;
        }
        let flush = |schema: usize| Ok((schema, decoders[schema].as_mut().expect("it has decoded a log").flush()?));
        let batches = schemas.into_iter().map(flush).collect::<Result<_>>()?;
        Ok(Self { batches, order, rows: logs.iter().map(|log| log.entities).sum() })
    }

    /// One output column, from the column that `position` finds in each schema's batch.
    fn merge(&self, field: &Field, position: impl Fn(usize, &RecordBatch) -> Option<usize>) -> Result<ArrayRef> {
        let column = |(schema, batch): &(usize, RecordBatch)| {
            conform_column(position(*schema, batch).map(|at| batch.column(at)), field, batch.num_rows())
        };
        if let [only] = &self.batches[..] {
            return column(only);
        }
        let columns = self.batches.iter().map(column).collect::<Result<Vec<_>>>()?;
        interleave(&columns.iter().map(|column| column as &dyn Array).collect::<Vec<_>>(), &self.order)
            .map_err(|cause| too_large(field, cause))
    }
}
