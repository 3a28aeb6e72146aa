//! JSON Lines, and one JSON array of objects.

mod record;
mod shape;

use std::borrow::Cow;
use std::collections::HashMap;

use arrow_array::ArrayRef;
use arrow_schema::Field;
use featureloop_common::json::text_of;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Locate, Monitor, Result};

use self::record::{Record, Records};
use self::shape::JsonColumn;
pub(super) use self::shape::Shape;
use super::text_batch::{RecordReader, TextBatch, batches};
use super::{Catalog, Hint, RowsIterator};
use crate::input::InputFile;
use crate::text::TextSource;

#[derive(Clone, Default)]
pub(super) struct Layout {
    /// The catalog's ids of the file's wanted columns.
    ids: Vec<usize>,
    /// For every key in the file, its place in `ids` if it is wanted.
    positions: HashMap<String, Option<usize>>,
}

impl Layout {
    fn columns(&self, catalog: &Catalog) -> Result<Vec<(String, JsonColumn)>> {
        let column = |id| match catalog.hint(id) {
            Hint::Time | Hint::Opaque => Ok(JsonColumn::scalar(catalog.profile(id).reading()?, catalog.zone)),
            _ => JsonColumn::new(&catalog.columns[id].shape, catalog.zone),
        };
        self.ids.iter().map(|&id| Ok((catalog.name(id).to_owned(), column(id)?))).collect()
    }

    pub fn fields(&self, catalog: &Catalog) -> Result<Vec<Field>> {
        Ok(self
            .columns(catalog)?
            .into_iter()
            .map(|(name, column)| Field::new(name, column.data_type(), true))
            .collect())
    }

    /// Takes note of the keys that are new, and adds them to `names`.
    fn learn(&mut self, keys: &[Cow<str>], names: &mut Vec<String>, catalog: &mut Catalog) -> Result<()> {
        if keys.iter().all(|key| self.positions.contains_key(&**key)) {
            return Ok(());
        }
        for (key, id) in keys.iter().zip(catalog.resolve(keys)?) {
            self.positions.entry(key.to_string()).or_insert_with(|| {
                names.push(key.to_string());
                let id = id?;
                self.ids.iter().position(|&known| known == id).or_else(|| {
                    self.ids.push(id);
                    Some(self.ids.len() - 1)
                })
            });
        }
        catalog.options.limits.check_features(names.len())
    }
}

pub(super) fn survey(file: &InputFile, catalog: &mut Catalog, monitor: &Monitor) -> Result<(Layout, Vec<String>)> {
    let mut records = Records::new(TextSource::new(file.open()?.reader, &catalog.options)?, catalog.options.limits)?;
    let (mut layout, mut names) = (Layout::default(), Vec::new());
    // Bad records are passed over here, and reported when the rows are read.
    while let Some(Record { line, members, .. }) = records.next()? {
        monitor.check()?;
        let Ok(members) = members else { continue };
        match layout.learn(&members.keys, &mut names, catalog) {
            Err(error) if error.code() == Code::LimitExceeded => return Err(error.at(|place| place.line = Some(line))),
            Err(_) => continue,
            Ok(()) => {}
        }
        for (key, value) in members.keys.iter().zip(members.values) {
            let Some(id) = layout.positions[&**key].map(|position| layout.ids[position]) else { continue };
            let locate = |error: Error| {
                error.in_file(&file.name).at(|place| (place.line, place.column) = (Some(line), Some(key.to_string())))
            };
            match catalog.hint(id) {
                Hint::Opaque => {}
                Hint::Time => catalog.columns[id].profile.observe(
                    &text_of(value).ok().flatten().unwrap_or_default(),
                    false,
                    &locate,
                ),
                _ => drop(catalog.columns[id].shape.observe(value)),
            }
        }
    }
    Ok((layout, names))
}

pub(super) fn read(file: &InputFile, layout: &Layout, catalog: &Catalog) -> Result<RowsIterator> {
    let content = file.open()?;
    let records = Records::new(TextSource::new(content.reader, &catalog.options)?, catalog.options.limits)?;
    let reader = Reader { records, positions: layout.positions.clone(), columns: layout.columns(catalog)? };
    Ok(batches(reader, layout.fields(catalog)?, content.meter, catalog.batch_bytes))
}

struct Reader {
    records: Records,
    positions: HashMap<String, Option<usize>>,
    columns: Vec<(String, JsonColumn)>,
}

impl RecordReader for Reader {
    fn read_record(&mut self, batch: &mut TextBatch) -> Result<bool> {
        let Some(Record { bytes, line, members }) = self.records.next()? else { return Ok(false) };
        let mut values = vec![None; self.columns.len()];
        let placed = members.and_then(|members| {
            members.keys.iter().zip(members.values).try_for_each(|(key, value)| match self.positions.get(&**key) {
                Some(None) => Ok(()),
                Some(&Some(position)) if values[position].replace(value).is_none() => Ok(()),
                // The survey learns no keys from a record that repeats one.
                _ => Err(Error::new(
                    Code::InvalidInput,
                    format!("the record repeats a key, at or after {}", quoted(key)),
                )),
            })
        });
        match placed {
            Err(error) => batch.reject(bytes, line, error),
            Ok(()) => {
                let pushed =
                    self.columns.iter_mut().zip(values).map(|((name, column), value)| {
                        column.push(value).at(|place| place.column = Some(name.clone()))
                    });
                batch.add_row(bytes, line, pushed.fold(Ok(()), Result::and));
            }
        }
        Ok(true)
    }

    fn finish_columns(&mut self) -> Result<Vec<ArrayRef>> {
        self.columns.iter_mut().map(|(_, column)| column.finish()).collect()
    }
}
