//! Features as of each request's own time.
//!
//! Events and requests are both sorted by key and time. Each request's window is then a range of events, and the ranges
//! only move forward, so one sweep serves them all, however long the windows are.

mod aggregate;
mod lag;
mod window;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryArray, BooleanArray, NullArray, UInt32Array};
use featureloop_common::{Error, Locate, Result};
use foldhash::{HashMap, HashMapExt};

pub use self::aggregate::result_type;
pub use self::lag::{Fit, LONGEST_LAG, search_lag};
pub use self::window::Sight;
use crate::join::{Group, Operation};

/// The place of an event or a request: its key's number, and its time in nanoseconds.
type Moment = (u32, i128);

/// Stands for a key that no event has.
const UNKNOWN_KEY: u32 = u32::MAX;

/// The events of some keys, sorted. Those of one moment keep their order.
pub struct Timeline<'a> {
    group: &'a Group,
    key_numbers: HashMap<&'a [u8], u32>,
    keys: Vec<u32>,
    times: Vec<i128>,
    columns: HashMap<&'a str, Column>,
}

struct Column {
    all: ArrayRef,
    /// If it has nulls: the other values, and how many of them come before each event.
    present: Option<(ArrayRef, Vec<u32>)>,
}

/// Requests, in the order of a timeline.
pub struct Requests {
    moments: Vec<Moment>,
    /// Where each was before.
    pub rows: Vec<u32>,
}

impl<'a> Timeline<'a> {
    /// `columns` are those that [`Group::columns`] names.
    pub fn new(
        group: &'a Group,
        keys: &'a BinaryArray,
        times: impl Iterator<Item = i128>,
        columns: &[ArrayRef],
    ) -> Result<Self> {
        let mut key_numbers = HashMap::new();
        let number = |key: Option<&'a [u8]>| {
            let next = key_numbers.len() as u32;
            *key_numbers.entry(key.unwrap_or_default()).or_insert(next)
        };
        let (moments, rows) = sorted(keys.iter().map(number).zip(times));
        let (keys, times) = moments.into_iter().unzip();
        let rows = UInt32Array::from(rows);
        let column =
            |(name, values): (&'a str, &ArrayRef)| Ok((name, Column::new(values, &rows).map_err(Error::internal)?));
        let columns = group.columns().into_iter().zip(columns).map(column).collect::<Result<_>>()?;
        Ok(Self { group, key_numbers, keys, times, columns })
    }

    /// A request with a null key sees no events.
    pub fn sort(&self, keys: &BinaryArray, times: impl Iterator<Item = i128>) -> Requests {
        let number = |key: Option<&[u8]>| key.and_then(|key| self.key_numbers.get(key).copied()).unwrap_or(UNKNOWN_KEY);
        let (moments, rows) = sorted(keys.iter().map(number).zip(times));
        Requests { moments, rows }
    }

    /// Divides requests so that the features of each part are of a bounded size.
    pub fn parts(&self, requests: &Requests) -> impl Iterator<Item = Range<usize>> + use<> {
        const VALUES_PER_PART: usize = 1 << 20;
        let width = |operation| if let Operation::LastK(k) = operation { k } else { 1 };
        let values: usize = self.group.features.iter().map(|feature| width(feature.operation)).sum();
        let (count, step) = (requests.rows.len(), VALUES_PER_PART.div_ceil(values));
        (0..count).step_by(step).map(move |start| start..count.min(start + step))
    }

    /// A column for each of the group's features, with a row for each request of `part`.
    pub fn features(&self, requests: &Requests, part: Range<usize>, sight: Sight) -> Result<Vec<ArrayRef>> {
        let mut windows = BTreeMap::new();
        let compute = |feature: &crate::join::Definition| {
            let ranges = &*windows
                .entry(feature.window)
                .or_insert_with(|| self.ranges(&requests.moments[part.clone()], feature.window, sight));
            match feature.column.as_deref().map(|name| &self.columns[name]) {
                None => aggregate::aggregate(feature.operation, &(Arc::new(NullArray::new(0)) as ArrayRef), ranges),
                Some(Column { present: Some((values, before)), .. }) if feature.operation != Operation::Latest => {
                    let ranges: Vec<_> =
                        ranges.iter().map(|range| before[range.start] as usize..before[range.end] as usize).collect();
                    aggregate::aggregate(feature.operation, values, &ranges)
                }
                Some(column) => aggregate::aggregate(feature.operation, &column.all, ranges),
            }
            .at(|place| place.feature = Some(feature.name.clone()))
        };
        self.group.features.iter().map(compute).collect()
    }

    fn ranges(&self, requests: &[Moment], window: Option<i64>, sight: Sight) -> Vec<Range<usize>> {
        let (mut start, mut end) = (0, 0);
        let range = |&(key, time): &Moment| {
            let span = sight.span(time, window);
            (start, end) = (self.seek(start, (key, span.start)), self.seek(end, (key, span.end)));
            start.min(end)..end
        };
        requests.iter().map(range).collect()
    }

    /// The first event from `position` on that is not before `moment`. Its steps double, so a long way costs little.
    #[inline]
    fn seek(&self, mut position: usize, moment: Moment) -> usize {
        let is_before = |event: usize| event < self.keys.len() && (self.keys[event], self.times[event]) < moment;
        let mut step = 1;
        while is_before(position + step - 1) {
            position += step;
            step *= 2;
        }
        while step > 1 {
            step /= 2;
            position += if is_before(position + step - 1) { step } else { 0 };
        }
        position
    }
}

impl Column {
    fn new(values: &ArrayRef, rows: &UInt32Array) -> Result<Self, arrow_schema::ArrowError> {
        let all = arrow_select::take::take(values, rows, None)?;
        let Some(nulls) = all.logical_nulls().filter(|nulls| nulls.null_count() > 0) else {
            return Ok(Self { all, present: None });
        };
        let counts = nulls.iter().scan(0, |count, is_valid| {
            *count += u32::from(is_valid);
            Some(*count)
        });
        let before = std::iter::once(0).chain(counts).collect();
        let present = arrow_select::filter::filter(&all, &BooleanArray::from(nulls.into_inner()))?;
        Ok(Self { all, present: Some((present, before)) })
    }
}

fn sorted(moments: impl Iterator<Item = Moment>) -> (Vec<Moment>, Vec<u32>) {
    // A time needs 70 bits, so the key and the time fit one number, which sorts faster than a pair.
    const TIME_BITS: u32 = 72;
    const OFFSET: i128 = 1 << (TIME_BITS - 1);
    let mut packed: Vec<(i128, u32)> =
        moments.map(|(key, time)| (i128::from(key) << TIME_BITS) + OFFSET + time).zip(0..).collect();
    packed.sort_unstable();
    let unpack = |(packed, row): (i128, u32)| (((packed >> TIME_BITS) as u32, packed % (1 << TIME_BITS) - OFFSET), row);
    packed.into_iter().map(unpack).unzip()
}
