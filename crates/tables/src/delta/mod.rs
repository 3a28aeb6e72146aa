//! Delta tables. `delta_kernel` replays the log; the rows come through our own Parquet reader, as any other file's do.

mod columns;
mod log;

use std::sync::Arc;

use arrow_array::{BooleanArray, RecordBatch};
use arrow_buffer::BooleanBufferBuilder;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::Schema;
use bytes::Bytes;
use delta_kernel::scan::state::{DvInfo, ScanFile};
use featureloop_common::{Code, Error, Locate, Result};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

pub(crate) use self::columns::Column;
use self::log::Log;
use crate::input::NULL_PARTITION;
use crate::storage::Location;

pub const DELTA_LOG: &str = "_delta_log";

/// One version of a table.
pub(crate) struct DeltaTable {
    pub files: Vec<Arc<DeltaFile>>,
    columns: Arc<[Column]>,
}

pub(crate) struct DeltaFile {
    pub location: Location,
    pub size: u64,
    /// The table's folder, with a `key=value` part for each of `values`.
    pub folder: Location,
    /// The partition columns, by their positions in `columns`.
    pub values: Vec<(usize, Option<String>)>,
    pub columns: Arc<[Column]>,
    version: u64,
    deletions: DvInfo,
    log: Arc<Log>,
}

/// The table and the version that `table@v12` names.
pub(crate) fn split_version(input: &Location) -> Result<Option<(Location, u64)>> {
    let text = input.to_string();
    let split = text.trim_end_matches('/').rsplit_once("@v");
    let Some((table, Ok(version))) = split.map(|(table, version)| (input.storage().at(table), version.parse())) else {
        return Ok(None);
    };
    if has_log(&table)? {
        Ok(Some((table, version)))
    } else if input.kind()?.is_none() && table.kind()?.is_some() {
        Err(Error::new(Code::InvalidOption, "only a Delta table has versions, and this is none").in_file(table))
    } else {
        Ok(None)
    }
}

/// The table of which `folder` names a partition.
pub(crate) fn table_above(folder: &Location) -> Result<Option<Location>> {
    let root = folder.above_partitions();
    let is_plain_partition = root.path() != folder.path() && !folder.to_string().contains(['*', '?']);
    Ok((is_plain_partition && has_log(&root)?).then_some(root))
}

fn has_log(folder: &Location) -> Result<bool> {
    let log = folder.join(DELTA_LOG);
    log.object()?.map_or_else(|| Ok(log.path().is_dir()), |object| folder.storage().wait(object.holds_any()))
}

impl DeltaTable {
    /// With no version, the latest.
    pub fn open(root: &Location, version: Option<u64>) -> Result<Self> {
        let log = Arc::new(Log::new(root).in_file(root)?);
        let (snapshot, mut listed) = log.replay(version).in_file(root)?;
        let configuration = snapshot.table_configuration();
        let columns: Arc<[Column]> =
            Column::all_of(&snapshot.schema(), configuration.column_mapping_mode()).in_file(root)?.into();
        let position_of =
            |name: &String| columns.iter().position(|column| column.field.name().eq_ignore_ascii_case(name));
        let partitions: Vec<usize> = configuration.logical_partition_columns().iter().filter_map(position_of).collect();

        let file_of = |file: ScanFile| {
            let value_of = |position: usize| file.partition_values.get(&columns[position].stored_name);
            // The protocol makes an empty value null, whatever the type.
            let values: Vec<_> =
                partitions.iter().map(|&at| (at, value_of(at).filter(|value| !value.is_empty()).cloned())).collect();
            let folder = values.iter().fold(root.clone(), |folder, (position, value)| {
                let [key, value] =
                    [columns[*position].field.name(), value.as_deref().unwrap_or(NULL_PARTITION)].map(escaped);
                folder.join(format!("{key}={value}"))
            });
            let (location, size) = (log.locate(&file.path)?, file.size.max(0) as u64);
            let (columns, log) = (columns.clone(), log.clone());
            Ok(Arc::new(DeltaFile {
                location,
                size,
                folder,
                values,
                columns,
                version: snapshot.version(),
                deletions: file.dv_info,
                log,
            }))
        };
        listed.sort_by(|left, right| (left.modification_time, &left.path).cmp(&(right.modification_time, &right.path)));
        let mut files = listed.into_iter().map(file_of).collect::<Result<Vec<_>>>().in_file(root)?;
        // By partition as in any folder, and within one in the order of writing.
        files.sort_by(|left, right| left.folder.path().cmp(right.folder.path()));
        Ok(Self { files, columns })
    }

    /// The table's columns with no rows, as Arrow IPC.
    pub fn empty_stream(&self) -> Result<Bytes> {
        let writer = StreamWriter::try_new(Vec::new(), &schema_of(&self.columns));
        writer.and_then(StreamWriter::into_inner).map(Bytes::from).map_err(Error::internal)
    }
}

fn escaped(text: &str) -> String {
    const SPECIAL: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, SPECIAL).to_string()
}

fn schema_of(columns: &[Column]) -> Schema {
    Schema::new(columns.iter().map(|column| column.field.clone()).collect::<Vec<_>>())
}

impl DeltaFile {
    /// The table at its version, as an input names it.
    pub fn table(&self) -> String {
        format!("{}@v{}", self.log.root.to_string().trim_end_matches('/'), self.version)
    }

    pub fn schema(&self) -> Schema {
        schema_of(&self.columns)
    }

    pub fn deleted_count(&self) -> u64 {
        self.deletions.cardinality().ok().flatten().unwrap_or(0)
    }

    pub fn deleted_rows(&self) -> Result<DeletedRows> {
        let rows = if self.deletions.has_vector() { self.log.deleted_rows(&self.deletions)? } else { Vec::new() };
        Ok(DeletedRows { ascending: rows.into_iter().peekable(), rows_before: 0 })
    }
}

/// Takes a file's batches in order.
pub(crate) struct DeletedRows {
    ascending: std::iter::Peekable<std::vec::IntoIter<u64>>,
    rows_before: u64,
}

impl DeletedRows {
    pub fn remove_from(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let (first, end) = (self.rows_before, self.rows_before + batch.num_rows() as u64);
        self.rows_before = end;
        if self.ascending.peek().is_none_or(|&row| row >= end) {
            return Ok(batch);
        }
        let mut is_kept = BooleanBufferBuilder::new(batch.num_rows());
        is_kept.append_n(batch.num_rows(), true);
        while let Some(row) = self.ascending.next_if(|&row| row < end) {
            is_kept.set_bit((row - first) as usize, false);
        }
        arrow_select::filter::filter_record_batch(&batch, &BooleanArray::from(is_kept.finish()))
            .map_err(Error::internal)
    }
}
