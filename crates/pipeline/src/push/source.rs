//! One source of one kind of entity: its partition, its columns, and its rows in the layout of the join.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryArray, BooleanArray, RecordBatch, UInt64Array, new_null_array};
use arrow_schema::Field;
use featureloop_common::hash::hash_bytes;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Locate, Monitor, Result};
use featureloop_tables::input::{self, Input, InputFile};
use featureloop_tables::read::{Hint, TableFile, TableFormat, Wanted, united_columns};
use featureloop_tables::text::TextOptions;
use featureloop_tables::types::conform_column;
use serde::Deserialize;

use super::conform::conform;
use super::plan::Plan;
use super::{PushOptions, Pushed};
use crate::intake::{Faults, keep_rows, open_tables, require_column, require_table, types_of};
use crate::keys::{KeyForm, Keys, key_parts};
use crate::spill::unnamed;

pub(super) const NO_KEY: &str = "the record has no key";

// A batch in the join's layout: a route, a key, whether the row is sound, what orders it, and the features.
pub(super) const KEY: usize = 1;
pub(super) const IS_SOUND: usize = 2;
pub(super) const ORDER: usize = 3;
pub(super) const FIRST_FEATURE: usize = 4;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct SourceSpec {
    /// What messages call it.
    name: String,
    partition_column: Option<String>,
    /// Default: the latest.
    partition: Option<String>,
    /// Of a table in a catalog, which has no files to tell them.
    partitions: Option<Vec<Option<String>>>,
}

pub(super) struct Source<'a> {
    pub name: &'a str,
    pub tables: Vec<TableFile>,
    pub keys: Keys,
    pub order: Option<Field>,
    plan: &'a Plan<'a>,
    side: usize,
    text: &'a TextOptions,
}

impl<'a> Source<'a> {
    pub fn open_all(
        plan: &'a Plan<'a>,
        inputs: &[Input],
        options: &'a PushOptions,
        monitor: &Monitor,
        pushed: &mut Pushed,
    ) -> Result<Vec<Self>> {
        let (job, mut sources) = (&options.job, Vec::new());
        for (side, &index) in plan.sources.iter().enumerate() {
            let spec = options.sources.get(index).ok_or_else(|| Error::internal("a feature has no source"))?;
            let files;
            (files, pushed.partitions[index]) = spec.find(&job.inputs_named(&index.to_string(), inputs))?;
            let features = plan.features_of(side).flat_map(|feature| {
                let hint = if feature.kind.element.is_none() && !feature.kind.is_vector {
                    Hint::Identifier
                } else {
                    Hint::Auto
                };
                feature.spec.columns.iter().map(move |name| (name.clone(), hint))
            });
            let mut wanted = key_columns(plan);
            wanted.columns.extend(features.chain(options.order_by.iter().map(|name| (name.clone(), Hint::Auto))));
            // A topic's first record may be the one that is no JSON.
            let format_of = |format| match format {
                None | Some(TableFormat::Csv) if options.is_stream => Ok(TableFormat::Json),
                _ => require_table(format),
            };
            let tables = open_tables(files, &wanted, &job.text, monitor, format_of)?;
            let order = united_columns(&tables, |name| Some(name) == options.order_by.as_deref())?.pop();
            let source = Self { name: &spec.name, tables, keys: Keys(Vec::new()), order, plan, side, text: &job.text };
            match source.check_columns(options.is_stream, &mut pushed.output.warnings) {
                // Its rows show the same fault, and go to quarantine one by one.
                Err(error) if options.is_stream && job.on_error.tolerate(&error).is_ok() => {}
                outcome => outcome?,
            }
            sources.push(source);
        }
        let form = |name: &String| {
            let types = sources.iter().flat_map(|source| types_of(&source.tables, name));
            Ok((name.clone(), KeyForm::of(name, types)?))
        };
        let keys = Keys(plan.entity.keys.iter().map(form).collect::<Result<_>>()?);
        sources.iter_mut().for_each(|source| source.keys = keys.clone());
        Ok(sources)
    }

    fn check_columns(&self, is_stream: bool, warnings: &mut Vec<String>) -> Result<()> {
        let advice = format!("It is a key of {}.", quoted(&self.plan.entity.label));
        self.plan.entity.keys.iter().try_for_each(|key| require_column(&self.tables, &[key], &advice))?;
        let mut lacking = Vec::new();
        for feature in self.plan.features_of(self.side) {
            let (names, locate) =
                (&feature.spec.columns, |error: Error| error.at(|place| place.feature = Some(feature.spec.name())));
            lacking.extend(require_column(&self.tables, names, "").map_err(locate).err());
            for table in &self.tables {
                let Some((_, field)) = names.iter().find_map(|name| table.schema.column_with_name(name)) else {
                    continue;
                };
                let outcome = conform(&new_null_array(field.data_type(), 0), feature.kind).map_err(locate);
                outcome.at(|place| place.column = Some(field.name().clone())).in_file(&table.file.name)?;
            }
        }
        // JSON leaves out what is null, so a few rows may all lack a column.
        let is_sparse = is_stream && lacking.len() < self.plan.features_of(self.side).count();
        let named = lacking.iter().filter_map(|error| error.place().feature.as_deref());
        warnings
            .extend(named.map(|name| format!("Some rows lack the column of {}, and take its default.", quoted(name))));
        lacking.into_iter().next().filter(|_| !is_sparse).map_or(Ok(()), Err)
    }

    /// The same files, with their keys alone.
    pub fn key_tables(&self, monitor: &Monitor) -> Result<Vec<TableFile>> {
        let files = self.tables.iter().map(|table| table.file.clone()).collect();
        open_tables(files, &key_columns(self.plan), self.text, monitor, require_table)
    }

    pub fn read_keys(&self, batch: &RecordBatch, faults: &mut Faults) -> Result<BinaryArray> {
        let keys = self.keys.encode(batch, self.text, faults)?;
        for (row, key) in keys.iter().enumerate() {
            let reason = match key {
                None => NO_KEY,
                Some(key) if !key.is_ascii() && key_parts(key).any(|part| str::from_utf8(part).is_err()) => {
                    "the key is not UTF-8"
                }
                Some(_) => continue,
            };
            let names = || self.keys.0.iter().map(|(name, _)| name);
            let culprit = names().find(|name| batch.column_by_name(name).is_none_or(|column| column.is_null(row)));
            faults.add(
                row,
                culprit.or(names().next()).map_or("", String::as_str),
                Error::new(Code::InvalidInput, reason),
            );
        }
        Ok(keys)
    }

    /// A row with a value that does not fit stays, marked, so that its entity is not sent without it.
    pub fn convert(&self, batch: &RecordBatch, faults: &mut Faults) -> Result<RecordBatch> {
        let (rows, keys) = (batch.num_rows(), self.read_keys(batch, faults)?);
        let (has_key, mut features, mut has_features) = (faults.is_good().to_vec(), Vec::new(), false);
        for feature in self.plan.features_of(self.side) {
            let Some((name, column)) =
                feature.spec.columns.iter().find_map(|name| Some((name, batch.column_by_name(name)?)))
            else {
                features.push(new_null_array(&feature.kind.data_type(), rows));
                continue;
            };
            has_features = true;
            let all_misfit = |error: Error| {
                (new_null_array(&feature.kind.data_type(), rows), (0..rows).map(|row| (row, error.clone())).collect())
            };
            let (values, misfits) = conform(column, feature.kind).unwrap_or_else(all_misfit);
            for (row, misfit) in misfits.into_iter().filter(|(row, _)| has_key[*row]) {
                let reason = format!("for {}, {}", self.keys.describe(keys.value(row)), misfit.reason());
                faults.add(
                    row,
                    name,
                    Error::new(misfit.code(), reason).at(|place| place.feature = Some(feature.spec.name())),
                );
            }
            features.push(values);
        }
        for row in (0..rows).filter(|_| !has_features) {
            faults.add_missing(
                row,
                &self
                    .plan
                    .features_of(self.side)
                    .flat_map(|feature| feature.spec.columns.last().cloned())
                    .next()
                    .unwrap_or_default(),
                "feature at all",
            );
        }
        let order = match &self.order {
            Some(field) => conform_column(batch.column_by_name(field.name()), field, rows)?,
            None => Arc::new(BooleanArray::new_null(rows)),
        };
        let head: [ArrayRef; FIRST_FEATURE] =
            [routes_of(&keys), Arc::new(keys), Arc::new(BooleanArray::from(faults.is_good().to_vec())), order];
        keep_rows(unnamed(head.into_iter().chain(features).collect())?, |row| has_key[row])
    }
}

pub(super) fn routes_of(keys: &BinaryArray) -> ArrayRef {
    Arc::new(UInt64Array::from_iter_values((0..keys.len()).map(|row| hash_bytes(keys.value(row)))))
}

fn key_columns(plan: &Plan) -> Wanted {
    let columns = plan.entity.keys.iter().map(|name| (name.clone(), Hint::Identifier)).collect();
    // Messages take about twice the room of their source.
    Wanted { columns, rest: None, batch_bytes: 2 << 20 }
}

impl SourceSpec {
    /// The files of the chosen partition, and its value. A source without that column is read whole.
    pub fn find(&self, inputs: &[Input]) -> Result<(Vec<InputFile>, Option<String>)> {
        let Some(column) = &self.partition_column else { return Ok((input::find(inputs, &|_| true)?, None)) };
        if let Some(values) = &self.partitions {
            return Ok((Vec::new(), self.choose(column, values.clone())?));
        }
        let value_in = |partitions: &[(String, Option<String>)]| {
            partitions.iter().rfind(|(key, _)| key == column).map(|(_, value)| value.clone())
        };
        // Where the partitions are the source's own folders, no other is listed.
        let mut folders = Vec::new();
        if let [Input::Path(path)] = inputs {
            // A Delta table's folders may be those of partitions that it no longer has.
            let names = Some(path.list()?).filter(|names| !names.iter().any(|name| name == input::DELTA_LOG));
            folders.extend(names.iter().flatten().filter_map(|name| value_in(&input::partitions(Path::new(name)))));
        }
        let listed = self.choose(column, folders)?;
        let is_chosen = |partitions: &[_], chosen: &Option<String>| {
            chosen.is_none() || value_in(partitions).is_none_or(|value| value == *chosen)
        };
        let mut files = input::find(inputs, &|folder| is_chosen(&input::partitions(folder), &listed))?;
        let chosen = self.choose(column, files.iter().filter_map(|file| value_in(&file.partitions)).collect())?;
        files.retain(|file| is_chosen(&file.partitions, &chosen));
        match listed {
            Some(value) if chosen.is_none() => {
                Err(self.not_found(format!("its partition {column}={value} has no files")))
            }
            _ => Ok((files, chosen)),
        }
    }

    fn choose(&self, column: &str, values: Vec<Option<String>>) -> Result<Option<String>> {
        let latest = values.iter().flatten().max_by_key(|value| (value.parse::<i128>().ok(), *value));
        let (Some(wanted), Some(latest)) = (&self.partition, latest) else { return Ok(latest.cloned()) };
        let found = values.iter().flatten().find(|value| *value == wanted || **value == wanted.replace('-', ""));
        let absent = || {
            self.not_found(format!("it has no partition {column}={wanted}")).hint(format!("The latest is {latest}."))
        };
        found.cloned().map(Some).ok_or_else(absent)
    }

    fn not_found(&self, reason: String) -> Error {
        Error::new(Code::InputNotFound, reason).in_file(&self.name)
    }
}
