//! The metrics of pairs of rows.
//!
//! A [`Plan`] is made once from two schemas. A [`Comparison`] binds it to a batch of each side, and measures any list of
//! [`Pair`]s of their rows, a feature at a time. Rows are never copied into line.

mod columns;
mod distribution;
mod lists;
mod maps;
mod numbers;
mod plan;
mod subsequence;
mod tally;

use arrow_array::ArrayRef;
use featureloop_common::{Locate, Result};

pub(crate) use self::columns::numbers_of;
use self::columns::{Columns, Values};
pub use self::distribution::Histogram;
pub use self::plan::{Feature, Incomparable, Plan, Rules, Tolerance};
pub use self::subsequence::common_length;
pub use self::tally::{Metric, Spread, Tally};

pub const LOGGED: usize = 0;
pub const BACKFILLED: usize = 1;

/// The positions of two values in their arrays.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub logged: u32,
    pub backfilled: u32,
    /// The logged row. It is not `logged` for the values of maps.
    pub row: u32,
}

impl Pair {
    /// Stands for a value that is null.
    pub const ABSENT: u32 = u32::MAX;

    pub fn new(logged: u32, backfilled: u32) -> Self {
        Self { logged, backfilled, row: logged }
    }

    #[inline]
    fn rows(self) -> (usize, usize) {
        (self.logged as usize, self.backfilled as usize)
    }

    /// Takes what [`Columns::presence`] gives.
    #[inline]
    fn without_nulls(self, presence: &[impl Fn(u32) -> bool; 2]) -> Self {
        let present = |side: usize, row: u32| if presence[side](row) { row } else { Self::ABSENT };
        Self { logged: present(LOGGED, self.logged), backfilled: present(BACKFILLED, self.backfilled), ..self }
    }
}

/// Of one feature.
pub struct Findings<'a> {
    pub tally: Tally,
    /// What the pairs below point into.
    pub arrays: &'a [ArrayRef; 2],
    pub mismatched: Vec<Pair>,
    pub one_sided: Vec<Pair>,
}

/// Pairs, by which of their values are present.
struct Presence {
    both: Vec<Pair>,
    one_sided: Vec<Pair>,
    neither: usize,
}

impl Presence {
    fn new(columns: &Columns, pairs: &[Pair]) -> Self {
        let mut rows = Self { both: Vec::with_capacity(pairs.len()), one_sided: Vec::new(), neither: 0 };
        let presence = columns.presence();
        // Nulls are rare and unpredictable, so they are found with no branch, and the runs between them copied whole.
        for block in pairs.chunks(64) {
            let lacks = |pair: &Pair| !(presence[LOGGED](pair.logged) & presence[BACKFILLED](pair.backfilled));
            let (mut lacking, mut start) =
                (block.iter().rfold(0u64, |bits, pair| bits << 1 | u64::from(lacks(pair))), 0);
            while lacking != 0 {
                let index = lacking.trailing_zeros() as usize;
                rows.both.extend_from_slice(&block[start..index]);
                match block[index].without_nulls(&presence) {
                    Pair { logged: Pair::ABSENT, backfilled: Pair::ABSENT, .. } => rows.neither += 1,
                    pair => rows.one_sided.push(pair),
                }
                (lacking, start) = (lacking & (lacking - 1), index + 1);
            }
            rows.both.extend_from_slice(&block[start..]);
        }
        rows
    }

    /// The side and the row of each value that has no partner.
    fn alone(&self) -> impl Iterator<Item = (usize, usize)> {
        let present = |pair: &Pair| {
            if pair.logged == Pair::ABSENT { (BACKFILLED, pair.rows().1) } else { (LOGGED, pair.rows().0) }
        };
        self.one_sided.iter().map(present)
    }
}

pub struct Comparison<'a> {
    plan: &'a Plan,
    columns: Vec<Columns>,
}

impl<'a> Comparison<'a> {
    /// Takes the columns of the schemas that the plan was made from.
    pub fn new(plan: &'a Plan, logged: &[ArrayRef], backfilled: &[ArrayRef]) -> Result<Self> {
        let bind = |([a, b], node): &([usize; 2], plan::Node)| {
            Columns::new(node, [&logged[*a], &backfilled[*b]])
                .at(|place| place.feature = plan.name_of_column(*a).map(str::to_owned))
        };
        Ok(Self { plan, columns: plan.columns.iter().map(bind).collect::<Result<_>>()? })
    }

    /// Gives `take` the findings of each feature, in the plan's order.
    pub fn measure(&self, pairs: &[Pair], mut take: impl FnMut(usize, Findings) -> Result<()>) -> Result<()> {
        self.columns.iter().try_for_each(|columns| measure(columns, pairs, &mut take))
    }

    /// The position of the first logged column in which two rows differ.
    pub fn first_difference(&self, a: usize, b: usize) -> Option<usize> {
        self.columns.iter().position(|columns| !columns.equal(a, b)).map(|index| self.plan.columns[index].0[LOGGED])
    }
}

impl Plan {
    fn name_of_column(&self, column: usize) -> Option<&str> {
        self.features.iter().find(|feature| feature.column == column).map(|feature| feature.name.as_str())
    }
}

fn measure(columns: &Columns, pairs: &[Pair], take: &mut dyn FnMut(usize, Findings) -> Result<()>) -> Result<()> {
    if let Values::Struct(fields) = &columns.values {
        let presence = columns.presence();
        let pairs: Vec<Pair> = pairs.iter().map(|pair| pair.without_nulls(&presence)).collect();
        return fields.iter().try_for_each(|field| measure(field, &pairs, take));
    }
    if pairs.len() > columns.arrays[BACKFILLED].len() / 4 {
        columns.warm();
    }
    let rows = Presence::new(columns, pairs);
    let mut findings =
        Findings { tally: Tally::default(), arrays: &columns.arrays, mismatched: Vec::new(), one_sided: Vec::new() };
    let mut map_values = None;
    match &columns.values {
        Values::Integers(values) => numbers::measure(values, columns.tolerance, &rows, &mut findings)?,
        Values::Decimals(values) => numbers::measure(values, columns.tolerance, &rows, &mut findings)?,
        Values::Floats(values) => numbers::measure(values, columns.tolerance, &rows, &mut findings)?,
        Values::List(spans, items) => lists::measure(spans, items, &rows, &mut findings)?,
        Values::Map(spans, entries) => {
            map_values = Some((&entries[1], maps::measure(spans, entries, &rows, &mut findings)?))
        }
        _ => findings
            .mismatched
            .extend(rows.both.iter().filter(|pair| !columns.values_equal(pair.rows().0, pair.rows().1))),
    }

    let tally = &mut findings.tally;
    tally.total = pairs.len() as u64;
    tally.mismatch = findings.mismatched.len() as u64;
    tally.missing = rows.alone().filter(|(side, _)| *side == BACKFILLED).count() as u64;
    tally.extra = rows.one_sided.len() as u64 - tally.missing;
    tally.both_null = rows.neither as u64;
    findings.one_sided = rows.one_sided;
    columns.feature.map_or(Ok(()), |feature| take(feature, findings))?;
    map_values.map_or(Ok(()), |(values, pairs)| measure(values, &pairs, take))
}
