//! Writes one day of a join's three tables.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Fields, Schema, SchemaRef};
use featureloop_common::hash::mix;
use featureloop_common::time::{Day, date_of};
use featureloop_common::{Error, Result};
use featureloop_consistency::join::{Join, Operation};
use featureloop_consistency::measure::{Plan, Rules, Tolerance};
use featureloop_tables::storage::Location;
use featureloop_tables::types::{batch_of, conform};
use featureloop_tables::write::{ParquetWriter, StagedFile};

use super::backfiller::Backfiller;
use super::logs::Piece;
use super::naming;
use super::outputs::{DayRun, Outputs, RUN_FILE, TOTALS_FILE};
use super::source::Source;
use crate::cluster::adopt_tables;
use crate::consistency::columns::{as_partner_has_it, read_column, unite_features};
use crate::consistency::keyed;
use crate::consistency::results::{DayResults, Measurer, Paired, RowTotals, day_folder, require_features};
use crate::intake::Faults;
use crate::ordered::{Emit, run_ordered};
use crate::run_folder::RunFolder;
use crate::spill::{Stored, concat};

/// Loggers write many small files, whose rows are measured together.
const CHUNK_BYTES: usize = 2 << 20;
/// A store adds floats in its own order, and rounds at each step.
const SUM_TOLERANCE: Tolerance = Tolerance { absolute: None, relative: Some(1e-9) };

/// A piece of the logs, and each group's features for it.
pub(super) type Backfilled<'a> = (Piece<'a>, Vec<Stored<'a>>);

type Measured = (DayResults, RowTotals);

pub(super) struct DayChecker<'a> {
    pub join: &'a Join,
    pub sources: &'a [Source<'a>],
    pub backfiller: &'a Backfiller<'a>,
    pub outputs: &'a Outputs,
}

/// The columns of one day. They follow from that day's logs alone, so a run that resumes writes what an unbroken one does.
struct Layout {
    logged: SchemaRef,
    first_feature: usize,
    keys: Fields,
    comparison: SchemaRef,
    /// For each logged feature that the join has, its position among the logged columns and among the backfilled ones.
    compared: Vec<(usize, usize)>,
    measurer: Measurer,
}

impl DayChecker<'_> {
    pub fn check(&self, day: Day, pieces: Vec<Backfilled>, run: &DayRun) -> Result<()> {
        let layout = self.layout(day, &pieces)?;
        let (tables, measured) = self.write_rows(day, &layout, pieces)?;
        self.commit(day, &layout, tables, measured, run)
    }

    /// Writes a shard's rows of the two tables, and gives what it measured.
    pub fn check_shard(&self, day: Day, pieces: Vec<Backfilled>) -> Result<Measured> {
        let (tables, measured) = self.write_rows(day, &self.layout(day, &pieces)?, pieces)?;
        tables.into_iter().try_for_each(|table| table.commit(self.backfiller.intake.monitor).map(drop))?;
        Ok(measured)
    }

    /// Makes a day of what the shards wrote and measured. `pieces` need no rows.
    pub fn adopt(
        &self,
        day: Day,
        pieces: &[Backfilled],
        parts: &[Outputs],
        measured: Measured,
        run: &DayRun,
    ) -> Result<()> {
        let adopt = |table: fn(&Outputs) -> &Location| {
            let mut folder = self.create(table(self.outputs), day)?;
            adopt_tables(folder.staged(), parts.iter().map(|part| table(part).join(day_folder(Some(day)))))
                .map(|()| folder)
        };
        let tables = vec![adopt(|outputs| &outputs.logged)?, adopt(|outputs| &outputs.comparison)?];
        self.commit(day, &self.layout(day, pieces)?, tables, measured, run)
    }

    fn create(&self, table: &Location, day: Day) -> Result<RunFolder> {
        RunFolder::create(&table.join(day_folder(Some(day))), std::iter::empty(), &self.backfiller.options.job)
    }

    fn write_rows(&self, day: Day, layout: &Layout, mut pieces: Vec<Backfilled>) -> Result<(Vec<RunFolder>, Measured)> {
        let (monitor, mut tables) = (self.backfiller.intake.monitor, Vec::new());
        for (path, schema) in [(&self.outputs.logged, &layout.logged), (&self.outputs.comparison, &layout.comparison)] {
            let mut folder = self.create(path, day)?;
            tables.push((ParquetWriter::new(folder.create_file("part-00000.parquet")?, schema, 1)?, folder));
        }
        pieces.retain(|(piece, _)| piece.held.stored.rows > 0);
        let shard = self.backfiller.options.job.cluster.as_ref().map_or(0, |cluster| u64::from(cluster.shard));

        let (mut results, mut rows, mut bytes) = (DayResults::default(), RowTotals::default(), 0);
        let chunks = pieces.split_inclusive(|piece| {
            bytes += piece.0.held.stored.bytes;
            bytes >= CHUNK_BYTES && std::mem::take(&mut bytes) > 0
        });
        let work = |(number, chunk): (u64, &[Backfilled]), emit: Emit<_>| {
            emit(self.check_chunk(layout, mix(day as u64 ^ shard << 32) ^ number << 32, chunk)?)
        };
        run_ordered(
            self.backfiller.workers(),
            monitor,
            (0..).zip(chunks).map(Ok),
            || work,
            |checked: Checked| {
                monitor.add_rows(checked.rows.logged as usize);
                rows += checked.rows;
                tables.iter_mut().zip(&checked.batches).try_for_each(|((writer, _), batch)| writer.write(batch))?;
                results.merge(checked.results)
            },
        )?;

        let close = |(writer, folder): (ParquetWriter<StagedFile>, _)| {
            StagedFile::commit_all(vec![writer.finish()?]).map(|()| folder)
        };
        Ok((tables.into_iter().map(close).collect::<Result<_>>()?, (results, rows)))
    }

    fn commit(
        &self,
        day: Day,
        layout: &Layout,
        tables: Vec<RunFolder>,
        (results, rows): Measured,
        run: &DayRun,
    ) -> Result<()> {
        let mut metrics = self.create(&self.outputs.metrics, day)?;
        let mut totals = results.finish(&layout.measurer, Some((&mut metrics, "")))?;
        totals.rows = rows;
        metrics.write_compact_json(TOTALS_FILE, &totals)?;
        metrics.write_json(RUN_FILE, run)?;
        tables
            .into_iter()
            .chain([metrics])
            .try_for_each(|folder| folder.commit(self.backfiller.intake.monitor).map(drop))
    }

    fn layout(&self, day: Day, pieces: &[Backfilled]) -> Result<Layout> {
        let name = format!("the logs of {}", date_of(day));
        let united = |are_features: bool| {
            let fields = pieces.iter().flat_map(|(piece, _)| {
                let (head, features) = piece.held.schema.fields().split_at(piece.first_feature);
                if are_features { features } else { head }
            });
            unite_features(fields.map(|field| (field, name.as_str())))
        };
        let (mut head, features) = (united(false)?, united(true)?);
        head.retain(|field| features.iter().all(|feature| feature.name() != field.name()));
        let is_logged = |name: &str| features.iter().any(|field| field.name() == name);
        let by_group = naming::features(self.join, self.sources, is_logged, naming::Bare::UnlessLoggedLong);
        let rules = rules(&self.backfiller.options.rules, self.sources, &by_group);
        let groups: Vec<&String> = by_group
            .iter()
            .zip(self.sources)
            .flat_map(|(fields, source)| fields.iter().map(|_| &source.group.name))
            .collect();
        let backfilled: Fields = by_group.into_iter().flatten().collect();

        let as_compared = |field: &Field| {
            backfilled
                .find(field.name())
                .map_or_else(|| field.clone(), |(_, partner)| as_partner_has_it(field, partner.data_type()))
        };
        let features: Fields = features.iter().map(as_compared).collect();
        let plan = Plan::new(&features, &backfilled, &rules)?;
        require_features(&plan, "A feature is named {column}_{operation}_{window}, or as its \"name\" says.")
            .map_err(|error| error.in_file(&name))?;
        let partner_of = |column: usize| backfilled.find(features[column].name()).map(|(position, _)| position);
        let compared: Vec<_> =
            (0..features.len()).filter_map(|column| Some((head.len() + column, partner_of(column)?))).collect();
        let sided = |&(own, partner): &(usize, usize)| {
            [(&features[own - head.len()], "logged"), (&backfilled[partner], "backfilled")]
                .map(|(field, side)| Field::clone(field).with_name(format!("{}_{side}", field.name())))
        };
        let key_names = naming::keys(self.join);
        Ok(Layout {
            logged: Arc::new(Schema::new(
                head.iter().cloned().chain(features.iter().map(|field| Field::clone(field))).collect::<Fields>(),
            )),
            first_feature: head.len(),
            keys: head.iter().filter(|field| key_names.contains(&field.name().as_str())).cloned().collect(),
            comparison: Arc::new(Schema::new(
                head.iter().cloned().chain(compared.iter().flat_map(sided)).collect::<Fields>(),
            )),
            measurer: Measurer::new(
                plan,
                |column| partner_of(column).map_or_else(String::new, |partner| groups[partner].clone()),
                self.backfiller.options,
            )?,
            compared,
        })
    }

    fn check_chunk(&self, layout: &Layout, seed: u64, chunk: &[Backfilled]) -> Result<Checked> {
        let joined =
            |batches: Result<Vec<RecordBatch>>| concat(batches?)?.ok_or_else(|| Error::internal("a chunk is empty"));
        let united = |(piece, _): &Backfilled| {
            let batch = piece.held.stored.load()?;
            let columns = layout.logged.fields().iter().map(|field| read_column(&batch, field.name(), field));
            batch_of(&layout.logged, columns.collect::<Result<_>>()?, batch.num_rows())
        };
        let logged = joined(chunk.iter().map(united).collect())?;
        let mut backfilled: Vec<ArrayRef> = Vec::new();
        for group in 0..self.sources.len() {
            backfilled
                .extend_from_slice(joined(chunk.iter().map(|(_, groups)| groups[group].load()).collect())?.columns());
        }

        let (count, (head, features)) = (logged.num_rows(), logged.columns().split_at(layout.first_feature));
        let times = keyed::read_times(
            &logged,
            self.backfiller.time,
            &self.backfiller.options.job.text,
            &mut Faults::new(count),
        )?;
        let keys = conform(&logged, &Arc::new(Schema::new(layout.keys.clone())))?;
        let null_keys =
            (0..count).filter(|&row| keys.columns().iter().any(|column| column.is_null(row))).count() as u64;
        let paired = Paired {
            keys: Arc::new(arrow_array::StructArray::from(keys)),
            times: &times,
            lot_of: &|row| mix(seed ^ row as u64),
            logged: features,
            backfilled: &backfilled,
            partners: &(0..count as u32).collect::<Vec<_>>(),
        };
        let mut results = DayResults::default();
        layout.measurer.measure(&paired, &mut |part| results.merge(part))?;

        let sided = layout
            .compared
            .iter()
            .flat_map(|&(own, partner)| [logged.column(own).clone(), backfilled[partner].clone()]);
        let comparison = batch_of(&layout.comparison, head.iter().cloned().chain(sided).collect(), count)?;
        let rows = RowTotals {
            logged: count as u64,
            backfilled: count as u64,
            logged_null_keys: null_keys,
            ..RowTotals::default()
        };
        Ok(Checked { batches: [logged, comparison], results, rows })
    }
}

struct Checked {
    /// Of the logged table and of the comparison.
    batches: [RecordBatch; 2],
    results: DayResults,
    rows: RowTotals,
}

/// The user's rules, with room for the rounding of sums where they set no relative tolerance.
pub(super) fn rules(given: &Rules, sources: &[Source], fields: &[Vec<Field>]) -> Rules {
    let mut rules = given.clone();
    for (feature, field) in sources.iter().flat_map(|source| &source.group.features).zip(fields.iter().flatten()) {
        if matches!(feature.operation, Operation::Sum | Operation::Average) && field.data_type().is_floating() {
            let own = rules.tolerances.entry(field.name().clone()).or_default();
            *own = own.or(given.tolerance).or(SUM_TOLERANCE);
        }
    }
    rules
}
