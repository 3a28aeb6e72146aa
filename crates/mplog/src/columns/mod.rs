//! The buffers in which a decoder collects rows. They hold bytes as logged; a flush converts whole columns.

mod image;
mod sized;
mod slab;

use featureloop_common::{Code, Error, Result};
use featureloop_values::{Conversion, Element};

use self::image::BatchImage;
pub(crate) use self::sized::SizedColumn;
pub(crate) use self::slab::{Gather, Slab, Slot, TILE_ROWS, slots};
use crate::{Format, Log, Plan};

/// The column that a picked feature goes to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    Fixed(usize),
    Sized(usize),
}

/// The rows that are null, in rising order. They are rare, so a list costs less than a bitmap kept up for every row.
#[derive(Default)]
pub(crate) struct NullRows(Vec<u32>);

impl NullRows {
    #[inline]
    pub fn push(&mut self, row: usize) {
        self.0.push(row as u32);
    }

    fn extend(&mut self, rows: std::ops::Range<usize>) {
        self.0.extend(rows.start as u32..rows.end as u32);
    }

    #[inline]
    fn truncate(&mut self, rows: usize) {
        self.0.truncate(self.0.partition_point(|&row| (row as usize) < rows));
    }
}

pub(crate) struct FixedColumn {
    pub element: Element,
    pub slot: Slot,
    pub nulls: NullRows,
    conversion: Conversion,
}

/// A column that comes from the log rather than from a feature.
#[derive(Default)]
struct LogColumn {
    bytes: Vec<u8>,
    nulls: NullRows,
}

pub(crate) struct Columns {
    rows: usize,
    pub slab: Slab,
    pub fixed: Vec<FixedColumn>,
    pub sized: Vec<SizedColumn>,
    entity_ids: SizedColumn,
    /// Empty until a log in Kafka's wrapping arrives.
    created_at: Option<LogColumn>,
    has_defaults: Option<LogColumn>,
}

impl Columns {
    pub fn new(plan: &Plan) -> Self {
        let fixed = plan.fixed.iter().zip(slots(&plan.fixed)).map(|(&element, slot)| FixedColumn {
            element,
            slot,
            nulls: NullRows::default(),
            conversion: element.conversion(plan.options.representation),
        });
        Self {
            rows: 0,
            slab: Slab::new(&plan.fixed),
            fixed: fixed.collect(),
            sized: plan.sized.iter().map(|&kind| SizedColumn::new(kind, &plan.options)).collect(),
            entity_ids: SizedColumn::new(featureloop_values::FeatureType::String, &plan.options),
            created_at: None,
            has_defaults: plan.options.has_defaults.then(LogColumn::default),
        }
    }

    /// The rows of finished logs.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn has_wrapped_log(&self) -> bool {
        self.created_at.is_some()
    }

    pub fn buffered_bytes(&self) -> usize {
        let sized: usize = self.sized.iter().chain([&self.entity_ids]).map(SizedColumn::buffered_bytes).sum();
        sized + self.rows * self.slab.row_width()
    }

    /// Completes the `count` rows whose features were just written.
    pub fn finish_log(&mut self, log: &Log, count: usize) -> Result<()> {
        let rows = self.rows..self.rows + count;
        self.push_entity_ids(log, count)?;
        if i32::try_from(self.buffered_bytes()).is_err() {
            return Err(Error::new(Code::LimitExceeded, "the log's values pass 2 GiB, the most that one batch holds"));
        }
        if log.is_wrapped || self.created_at.is_some() {
            let column = self.created_at.get_or_insert_with(|| LogColumn {
                bytes: vec![0; rows.start * size_of::<i64>()],
                nulls: NullRows((0..rows.start as u32).collect()),
            });
            let micros = log.created_at.unwrap_or_default().to_le_bytes();
            column.bytes.extend(std::iter::repeat_n(micros, count).flatten());
            if log.created_at.is_none() {
                column.nulls.extend(rows.clone());
            }
        }
        if let Some(column) = &mut self.has_defaults {
            if log.format == Format::Proto {
                column.bytes.extend(log.payloads.iter().map(|row| u8::from(row[0] == 0)));
            } else {
                column.bytes.resize(rows.end, 0);
                column.nulls.extend(rows.clone());
            }
        }
        self.rows = rows.end;
        Ok(())
    }

    fn push_entity_ids(&mut self, log: &Log, count: usize) -> Result<()> {
        if log.entities.is_empty() {
            (0..count).for_each(|index| self.entity_ids.push_text(format!("entity_{index}").as_bytes()));
        }
        log.entities.iter().for_each(|id| self.entity_ids.push_text(id));
        match self.entity_ids.first_invalid_text(self.rows) {
            None => Ok(()),
            Some(row) => Err(Error::new(Code::InvalidProtobuf, "the entity's id is not valid UTF-8")
                .at(|place| place.entity = Some((row - self.rows) as u64 + 1))),
        }
    }

    /// Drops what an unfinished log left behind, or with 0, everything.
    pub fn truncate(&mut self, rows: usize) {
        debug_assert!(rows == 0 || rows == self.rows);
        self.rows = rows;
        self.fixed.iter_mut().for_each(|column| column.nulls.truncate(rows));
        self.sized.iter_mut().chain([&mut self.entity_ids]).for_each(|column| column.truncate(rows));
        if rows == 0 {
            self.created_at = None;
            self.has_defaults = self.has_defaults.take().map(|_| LogColumn::default());
        }
    }

    pub fn image(&self, plan: &Plan) -> BatchImage<'_> {
        let mut image = BatchImage::new(self.rows, self.fixed.len() + 2 * self.sized.len() + 3);
        self.entity_ids.describe(&mut image);
        for (column, conversion) in [(&self.created_at, Conversion::Copy), (&self.has_defaults, Conversion::PackBools)]
        {
            if let Some(column) = column {
                image.node(self.rows, &column.nulls.0);
                image.buffer(conversion, &column.bytes);
            }
        }
        for target in plan.targets.iter().flatten() {
            match *target {
                Target::Sized(index) => self.sized[index].describe(&mut image),
                Target::Fixed(index) => {
                    let column = &self.fixed[index];
                    image.node(self.rows, &column.nulls.0);
                    image.buffer(column.conversion, self.slab.column(column.slot, 0..self.rows));
                }
            }
        }
        image
    }
}
