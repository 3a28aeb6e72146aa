//! A made-up shop, in the inputs' own layouts.
//!
//! Each customer favours a few items, which they click on, are shown and order more often, so a model has something to learn.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Int32Array, Int64Array, RecordBatch, StringArray, TimestampSecondArray};
use featureloop_common::hash::{Random, mix};
use featureloop_common::time::{Day, date_of};
use featureloop_common::{Code, Error, Result};
use featureloop_history::carousels::{self, Shown};
use featureloop_tables::storage::{Location, Storage};
use featureloop_tables::write::{Encoder, OutputFormat, StagedFile, StagedFolder, TableWriter};
use serde::{Deserialize, Serialize};

use super::sources::Kind;
use crate::Host;

/// 15 August 2025. A fixed day keeps the data the same for a seed.
const LAST_DAY: Day = 20_315;
const KINDS: [Kind; 4] = [Kind::Impressions, Kind::Clicks, Kind::Atc, Kind::Orders];
const FAVOURITES: u64 = 8;
const SHOWN: usize = 10;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MockOptions {
    base: PathBuf,
    days: NonZeroU32,
    customers: NonZeroU32,
    items: NonZeroU32,
    seed: u64,
    /// The rows in a file.
    batch_size: NonZeroUsize,
    format: OutputFormat,
}

#[derive(Serialize)]
pub struct MockedInput {
    name: &'static str,
    rows: usize,
    files: usize,
}

/// An action, or a carousel with its items and their labels.
struct Record {
    second: i64,
    customer: i64,
    items: Vec<(i64, bool)>,
}

pub fn mock(options: &MockOptions, host: &dyn Host) -> Result<Vec<MockedInput>> {
    let mut inputs =
        KINDS.into_iter().map(|kind| MockInput::create(kind, options, host.storage())).collect::<Result<Vec<_>>>()?;
    let (mut random, catalogue) = (Random::new(options.seed), u64::from(options.items.get()));
    host.monitor().begin(options.days.get().into());
    for day in LAST_DAY.saturating_sub_unsigned(options.days.get() - 1)..=LAST_DAY {
        for customer in 1..=i64::from(options.customers.get()) {
            host.monitor().check()?;
            let draw = |random: &mut Random, favourite_odds: u64| match random.below(10) < favourite_odds {
                true => (1 + (mix(customer as u64 * FAVOURITES + random.below(FAVOURITES)) % catalogue) as i64, true),
                false => (1 + random.below(catalogue) as i64, false),
            };
            let mut add = |kind: Kind, random: &mut Random, items: Vec<(i64, bool)>| {
                let second = i64::from(day) * 86_400 + random.below(86_400) as i64;
                inputs[kind as usize].add(Record { second, customer, items })
            };
            for _ in 0..random.below(5) {
                let (item, is_favourite) = draw(&mut random, 7);
                add(Kind::Clicks, &mut random, vec![(item, false)])?;
                if is_favourite && random.below(4) == 0 {
                    add(Kind::Atc, &mut random, vec![(item, false)])?;
                }
            }
            // The last day always has a carousel, so that even the smallest shop gives a result.
            if random.below(2) == 0 || (day, customer) == (LAST_DAY, 1) {
                let show = |_| {
                    let (item, is_favourite) = draw(&mut random, 2);
                    (item, random.below(100) < if is_favourite { 30 } else { 1 })
                };
                let shown: Vec<_> = (0..SHOWN).map(show).collect();
                for &ordered in shown.iter().filter(|(_, is_order)| *is_order) {
                    add(Kind::Orders, &mut random, vec![ordered])?;
                }
                add(Kind::Impressions, &mut random, shown)?;
            }
        }
        host.monitor().add_bytes(1);
    }
    inputs.iter_mut().try_for_each(MockInput::write_file)?;
    inputs.into_iter().map(|input| input.folder.commit().map(|()| input.written)).collect()
}

struct MockInput<'a> {
    kind: Kind,
    options: &'a MockOptions,
    folder: StagedFolder,
    pending: Vec<Record>,
    written: MockedInput,
}

impl<'a> MockInput<'a> {
    fn create(kind: Kind, options: &'a MockOptions, storage: &Storage) -> Result<Self> {
        let path = storage.at(&options.base).join(kind.name());
        refuse_real_data(&path)?;
        let mut folder = StagedFolder::create(&path)?;
        folder.write_file(MARKER, b"")?;
        Ok(Self {
            kind,
            options,
            folder,
            pending: Vec::new(),
            written: MockedInput { name: kind.name(), rows: 0, files: 0 },
        })
    }

    fn add(&mut self, record: Record) -> Result<()> {
        self.pending.push(record);
        if self.pending.len() == self.options.batch_size.get() { self.write_file() } else { Ok(()) }
    }

    fn write_file(&mut self) -> Result<()> {
        let records = std::mem::take(&mut self.pending);
        if records.is_empty() {
            return Ok(());
        }
        let (batch, format) = (table_of(self.kind, &records)?, self.options.format);
        let extension = if format == OutputFormat::Jsonl { "json" } else { format.extension() };
        let file = self.folder.create_file(&format!("part-{:05}.{extension}", self.written.files))?;
        let encoder = Encoder { format, csv_raw: false, viewport: Default::default(), threads: 1 };
        let mut writer = TableWriter::new(file, batch.schema_ref(), &encoder)?;
        writer.write(encoder.encode(batch)?)?;
        self.written.files += 1;
        self.written.rows += records.len();
        StagedFile::commit_all(vec![writer.finish()?.output])
    }
}

/// Tells a folder of made-up records, which may be replaced, from one of real ones.
const MARKER: &str = "_MOCK";

fn refuse_real_data(folder: &Location) -> Result<()> {
    let names = folder.list()?;
    if !names.is_empty() && !names.iter().any(|name| name == MARKER) {
        let error = Error::new(Code::OutputRefused, "the folder holds data, with which made-up records would be mixed");
        return Err(error.hint("Choose another place with --base.").in_file(folder));
    }
    Ok(())
}

fn table_of(kind: Kind, records: &[Record]) -> Result<RecordBatch> {
    let day_of = |record: &Record| record.second.div_euclid(86_400) as Day;
    let texts =
        |of: &dyn Fn(&Record) -> String| Arc::new(StringArray::from_iter_values(records.iter().map(of))) as ArrayRef;
    let numbers = |of: &dyn Fn(&Record) -> i64| {
        Arc::new(Int32Array::from_iter_values(records.iter().map(|record| of(record) as i32))) as ArrayRef
    };
    let dt = ("dt", texts(&|record| date_of(day_of(record)).to_string()));
    let customers: ArrayRef = Arc::new(Int64Array::from_iter_values(records.iter().map(|record| record.customer)));
    let (customer, items) = (("customer_id", customers.clone()), numbers(&|record| record.items[0].0));
    let times = Arc::new(
        TimestampSecondArray::from_iter_values(records.iter().map(|record| record.second)).with_timezone("UTC"),
    );
    let columns: Vec<(&str, ArrayRef)> = match kind {
        Kind::Clicks => vec![dt, customer, ("item_id", items), ("click_time", times)],
        Kind::Atc => {
            let sizes = numbers(&|record| 1 + record.second.rem_euclid(5));
            vec![dt, customer, ("config_id", items), ("simple_id", sizes), ("occurred_at", times)]
        }
        Kind::Orders => vec![
            ("order_date", Arc::new(Date32Array::from_iter_values(records.iter().map(day_of)))),
            customer,
            ("config_id", items),
        ],
        _ => {
            let rankings = texts(&|record| format!("r-{}-{}", date_of(day_of(record)), record.customer));
            let all = || records.iter().flat_map(|record| &record.items);
            let shown = Shown {
                counts: records.iter().map(|record| record.items.len()).collect(),
                items: all().map(|(item, _)| *item).collect::<Vec<_>>().into(),
                labels: all().map(|(_, is_order)| *is_order).collect::<Vec<_>>().into(),
            };
            let batch = carousels::to_batch(customers, records.iter().map(day_of).collect(), rankings.clone(), shown)?;
            vec![dt, ("ranking_id", rankings), customer, ("impressions", Arc::new(carousels::shown(&batch).clone()))]
        }
    };
    RecordBatch::try_from_iter(columns).map_err(Error::internal)
}
