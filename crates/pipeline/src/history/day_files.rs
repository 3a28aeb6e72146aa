//! The run's folder: Parquet files by day, the quarantines and `_quality.json`.
//!
//! The thread that builds a partition also encodes it, into a row group for each day. Only appending those waits its turn.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use arrow_schema::{Schema, SchemaRef};
use featureloop_common::Result;
use featureloop_common::time::{Day, date_of};
use featureloop_tables::types::conform;
use featureloop_tables::write::{ParquetFile, RowGroup, RowGroupEncoder, StagedFile};

use super::Job;
use super::build::Order;
use super::sources::Source;
use crate::ordered::Emit;
use crate::output::OutputSummary;
use crate::run_folder::RunFolder;

const FILE_BYTES: usize = 512 << 20;
/// A thread may hold only a few results while it waits for its turn, so small row groups travel together.
const PARCEL_BYTES: usize = 4 << 20;

type Parcel = Vec<(Day, RowGroup)>;

impl Job<'_> {
    pub(super) fn write_days(&mut self, sources: &[Source], mut folder: RunFolder) -> Result<OutputSummary> {
        let (builder, partitions) = self.shuffle(sources, &mut |kind, record| folder.reject(kind.name(), &record))?;
        // The day is the name of the folder.
        let schema = Arc::new(Schema::new(&builder.schema.fields()[1..]));
        let monitor = self.intake.monitor;
        let work = |partition, emit: Emit<Parcel>| {
            let (mut encoder, mut parcel, mut current_day) = (RowGroupEncoder::new(&schema), Parcel::new(), Day::MIN);
            let findings = builder.build(partition, Order::DayFirst, |day, batch| {
                monitor.check()?;
                monitor.add_rows(batch.num_rows());
                if day != current_day {
                    parcel.extend(encoder.flush()?.map(|group| (current_day, group)));
                    current_day = day;
                }
                parcel.extend(encoder.write(&conform(&batch, &schema)?)?.map(|group| (day, group)));
                let is_full = parcel.iter().map(|(_, group)| group.bytes()).sum::<usize>() >= PARCEL_BYTES;
                if is_full { emit(std::mem::take(&mut parcel)) } else { Ok(()) }
            })?;
            parcel.extend(encoder.flush()?.map(|group| (current_day, group)));
            emit(parcel).map(|()| findings)
        };
        let mut files = DayFiles { folder: &mut folder, schema: &schema, open: HashMap::new(), counts: HashMap::new() };
        self.build_all(partitions, work, |parcel| {
            parcel.into_iter().try_for_each(|(day, group)| files.append(day, group))
        })?;
        files.open.into_values().try_for_each(close)?;

        folder.write_json("_quality.json", &self.quality)?;
        let quarantined = self.quality.inputs.values().map(|counts| counts.quarantined).sum();
        let rows = monitor.progress().rows;
        Ok(OutputSummary { rows, quarantined, quarantine: None, warnings: folder.commit(monitor)? })
    }
}

struct DayFiles<'a> {
    folder: &'a mut RunFolder,
    schema: &'a SchemaRef,
    open: HashMap<Day, ParquetFile<StagedFile>>,
    counts: HashMap<Day, usize>,
}

impl DayFiles<'_> {
    fn append(&mut self, day: Day, group: RowGroup) -> Result<()> {
        let mut file = match self.open.entry(day) {
            Entry::Occupied(file) => file,
            Entry::Vacant(place) => {
                let count = self.counts.entry(day).or_default();
                let file = self.folder.create_file(&format!("as_of_date={}/part-{count:05}.parquet", date_of(day)))?;
                *count += 1;
                place.insert_entry(ParquetFile::new(file, self.schema)?)
            }
        };
        file.get_mut().append(group)?;
        if file.get().bytes_written() >= FILE_BYTES { close(file.remove()) } else { Ok(()) }
    }
}

fn close(file: ParquetFile<StagedFile>) -> Result<()> {
    StagedFile::commit_all(vec![file.finish()?])
}
