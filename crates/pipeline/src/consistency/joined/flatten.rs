//! Query logs to tables: a column for each key and each value of their Avro datums.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::DataType;
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Locate, Result};
use featureloop_consistency::avro::DatumReader;
use featureloop_tables::cells::{cast, wrong_type};
use featureloop_tables::input::InputFile;
use featureloop_tables::storage::Location;
use featureloop_tables::write::safe_file_name;
use serde::Deserialize;
use serde_json::Value;

use super::outputs::later_version;
use crate::intake::{Faults, keep_rows};

/// Our spelling of the key's and the value's column, and Chronon's.
pub(super) const DATUM_COLUMNS: [[&str; 2]; 2] = [["key_bytes", "key_base64"], ["value_bytes", "value_base64"]];
pub(super) const HASH_COLUMN: &str = "schema_hash";

#[derive(Clone, Debug, Deserialize)]
pub struct LogSchema {
    /// Of the logs that have this schema. Other loggers write none.
    #[serde(default, rename = "queryLogVersion")]
    version: u32,
    key_schema: Value,
    value_schema: Value,
}

/// Of the key, and of the value.
type Readers = Arc<[DatumReader; 2]>;

/// Finds schemas by their hashes: among those that were given, or in the `_schemas` folder that the logger keeps.
pub(super) struct Flattener<'a> {
    given: &'a BTreeMap<String, LogSchema>,
    folders: BTreeMap<String, Location>,
    readers: Mutex<HashMap<Option<String>, Result<Readers>>>,
}

/// The rows of one schema.
pub(super) struct Flat {
    /// Their positions in the batch.
    pub rows: Vec<u32>,
    pub keys: RecordBatch,
    pub values: RecordBatch,
}

impl<'a> Flattener<'a> {
    pub fn new<'f>(given: &'a BTreeMap<String, LogSchema>, files: impl Iterator<Item = &'f InputFile>) -> Self {
        let roots = files.filter_map(|file| Some(file.folder()?.above_partitions()));
        Self {
            given,
            folders: roots.map(|root| (root.to_string(), root.join("_schemas"))).collect(),
            readers: Mutex::default(),
        }
    }

    /// Reads the rows for which `is_wanted` holds, and notes those that cannot be read.
    pub fn flatten(&self, batch: &RecordBatch, is_wanted: &[bool], faults: &mut Faults) -> Result<Vec<Flat>> {
        let hashes = batch.column_by_name(HASH_COLUMN).map(|column| cast(column, &DataType::Utf8)).transpose()?;
        let hashes: Vec<Option<&str>> = hashes
            .as_ref()
            .map_or_else(|| vec![None; batch.num_rows()], |hashes| hashes.as_string::<i32>().iter().collect());
        let [keys, values] = DATUM_COLUMNS.map(|names| Datums::new(batch, names, is_wanted, faults));
        let (datums, mut by_hash) = ([keys?, values?], BTreeMap::<_, Vec<u32>>::new());
        for row in (0..batch.num_rows()).filter(|&row| is_wanted[row] && faults.is_good()[row]) {
            by_hash.entry(hashes[row]).or_default().push(row as u32);
        }

        let mut flats = Vec::new();
        for (hash, rows) in by_hash {
            match self.readers(hash) {
                Ok(readers) => flats.push(read(&readers, &datums, rows, faults)?),
                Err(error) if error.code() != Code::SchemaNotFound => return Err(error),
                Err(error) => rows.into_iter().for_each(|row| faults.add(row as usize, HASH_COLUMN, error.clone())),
            }
        }
        Ok(flats)
    }

    fn readers(&self, hash: Option<&str>) -> Result<Readers> {
        let compile = || {
            let schema = self.find(hash)?;
            if schema.version > 1 {
                return Err(later_version("these query logs"));
            }
            let reader = |schema, field: &str| {
                DatumReader::new(schema).at(|place| place.field = Some(format!("{}.{field}", hash.unwrap_or("schema"))))
            };
            Ok(Arc::new([reader(&schema.key_schema, "key_schema")?, reader(&schema.value_schema, "value_schema")?]))
        };
        self.readers
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(hash.map(str::to_owned))
            .or_insert_with(compile)
            .clone()
    }

    fn find(&self, hash: Option<&str>) -> Result<LogSchema> {
        let not_found = |reason: String, hint| Error::new(Code::SchemaNotFound, reason).hint(hint);
        let Some(hash) = hash else {
            let only = self.given.values().next().filter(|_| self.given.len() == 1).cloned();
            return only
                .ok_or_else(|| not_found("the row names no schema".to_owned(), "Pass --schemas with exactly one."));
        };
        let stored = self
            .folders
            .values()
            .filter_map(|folder| folder.join(format!("{}.json", safe_file_name(hash))).read_json().transpose());
        let found = self.given.get(hash).or(self.given.get("")).cloned().map(Ok).into_iter().chain(stored).next();
        found.unwrap_or_else(|| {
            Err(not_found(format!("there is no schema with the hash {}", quoted(hash)), "Pass it with --schemas."))
        })
    }
}

fn read(readers: &[DatumReader; 2], datums: &[Datums; 2], rows: Vec<u32>, faults: &mut Faults) -> Result<Flat> {
    let mut read = |side: usize| {
        let (batch, failures) =
            readers[side].read(&rows.iter().map(|&row| datums[side].get(row as usize)).collect::<Vec<_>>())?;
        let mut is_read = vec![true; rows.len()];
        for (position, error) in failures {
            is_read[position] = false;
            faults.add(rows[position] as usize, datums[side].column, error);
        }
        let rows_read: Vec<u32> =
            rows.iter().zip(is_read).filter(|(_, is_read)| *is_read).map(|(row, _)| *row).collect();
        Ok::<_, Error>((batch, rows_read))
    };
    let [keys, values] = [read(0)?, read(1)?]
        .map(|(batch, rows)| keep_rows(batch, |position| faults.is_good()[rows[position] as usize]));
    Ok(Flat {
        rows: rows.into_iter().filter(|&row| faults.is_good()[row as usize]).collect(),
        keys: keys?,
        values: values?,
    })
}

/// The bytes of a column that is binary or base64.
struct Datums {
    column: &'static str,
    bytes: Vec<u8>,
    /// Where each row's start, and where the last's end.
    starts: Vec<usize>,
}

impl Datums {
    fn new(batch: &RecordBatch, names: [&'static str; 2], is_wanted: &[bool], faults: &mut Faults) -> Result<Self> {
        let found = names.into_iter().find_map(|name| Some((name, batch.column_by_name(name)?)));
        let (column, array): (_, &ArrayRef) = found
            .ok_or_else(|| Error::new(Code::InvalidInput, format!("the table has no column {}", quoted(names[0]))))?;
        let is_base64 = match array.data_type() {
            DataType::Binary => false,
            DataType::Utf8 | DataType::Null => true,
            other => return Err(wrong_type(other, "bytes")).at(|place| place.column = Some(column.to_owned())),
        };
        let (cells, mut datums) =
            (cast(array, &DataType::Binary)?, Self { column, bytes: Vec::new(), starts: vec![0] });
        for (row, cell) in cells.as_binary::<i32>().iter().enumerate() {
            match cell {
                _ if !is_wanted[row] => {}
                None => faults.add_missing(row, column, "Avro datum"),
                Some(cell) if !is_base64 => datums.bytes.extend_from_slice(cell),
                Some(cell) => match base64_simd::forgiving_decode_to_vec(cell) {
                    Ok(bytes) => datums.bytes.extend(bytes),
                    Err(_) => faults.add(row, column, Error::new(Code::InvalidInput, "the text is not base64")),
                },
            }
            datums.starts.push(datums.bytes.len());
        }
        Ok(datums)
    }

    fn get(&self, row: usize) -> &[u8] {
        &self.bytes[self.starts[row]..self.starts[row + 1]]
    }
}
