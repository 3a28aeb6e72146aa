//! One aggregate for each of many ranges of a column. The ranges only move forward, so each value enters and leaves once.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::{Decimal128Type, Float64Type};
use arrow_array::{Array, ArrayRef, Decimal128Array, Float64Array, Int64Array, ListArray, UInt32Array};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field, SortOptions};
use featureloop_common::{Code, Error, Result};

use crate::join::Operation;
use crate::measure::numbers_of;
use crate::sum::ExactSum;

/// The type of an operation's result, if it can work on `input`.
pub fn result_type(operation: Operation, input: &DataType) -> Option<DataType> {
    let is_number = input.is_numeric() || matches!(input, DataType::Boolean | DataType::Null);
    Some(match (operation, input) {
        (Operation::Count, _) => DataType::Int64,
        (Operation::Sum | Operation::Average, _) if !is_number => return None,
        (Operation::Sum, DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale)) => {
            DataType::Decimal128(38, *scale)
        }
        (Operation::Sum, _) if !input.is_floating() => DataType::Int64,
        (Operation::Sum | Operation::Average, _) => DataType::Float64,
        (Operation::Min | Operation::Max, _) if input.is_nested() => return None,
        (Operation::LastK(_), _) => DataType::new_list(input.clone(), true),
        _ => input.clone(),
    })
}

/// An empty range gives null.
pub(super) fn aggregate(operation: Operation, values: &ArrayRef, ranges: &[Range<usize>]) -> Result<ArrayRef> {
    let filled = || ranges.iter().map(|range| (!range.is_empty()).then_some(range));
    match operation {
        Operation::Count => Ok(Arc::new(Int64Array::from_iter(filled().map(|range| Some(range?.len() as i64))))),
        Operation::First => take(values, filled().map(|range| Some(range?.start as u32)).collect()),
        Operation::Last | Operation::Latest => {
            take(values, filled().map(|range| Some(range?.end as u32 - 1)).collect())
        }
        Operation::LastK(k) => {
            let newest = ranges.iter().flat_map(|range| range.clone().rev().take(k)).map(|row| row as u32);
            let offsets = OffsetBuffer::from_lengths(ranges.iter().map(|range| range.len().min(k)));
            let nulls = NullBuffer::from_iter(filled().map(|range| range.is_some()));
            let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
            Ok(Arc::new(ListArray::new(
                item,
                offsets,
                take(values, UInt32Array::from_iter_values(newest))?,
                Some(nulls),
            )))
        }
        Operation::Min | Operation::Max => {
            let order = SortOptions { descending: operation == Operation::Max, nulls_first: false };
            let compare = arrow_ord::ord::make_comparator(values, values, order).map_err(Error::internal)?;
            let extremes = Extremes { compare, candidates: VecDeque::new() };
            take(values, slide(extremes, ranges, |window, _| window.candidates[0] as u32).collect())
        }
        Operation::Sum | Operation::Average if values.data_type().is_floating() => {
            let values = numbers_of::<Float64Type>(values, &DataType::Float64)?;
            let read = |sum: &FloatSum, count: usize| sum.over(if operation == Operation::Sum { 1 } else { count });
            Ok(Arc::new(Float64Array::from_iter(slide(FloatSum::new(&values), ranges, read))))
        }
        Operation::Sum | Operation::Average => exact_sums(operation, values, ranges),
    }
}

fn take(values: &ArrayRef, rows: UInt32Array) -> Result<ArrayRef> {
    if values.is_empty() {
        return Ok(arrow_array::new_null_array(values.data_type(), rows.len()));
    }
    arrow_select::take::take(values, &rows, None).map_err(Error::internal)
}

fn exact_sums(operation: Operation, values: &ArrayRef, ranges: &[Range<usize>]) -> Result<ArrayRef> {
    let sum_type = result_type(Operation::Sum, values.data_type()).unwrap_or(DataType::Int64);
    let scale = if let DataType::Decimal128(_, scale) = sum_type { scale } else { 0 };
    let values = match values.data_type() {
        DataType::Boolean => arrow_cast::cast(values, &DataType::Int8).map_err(Error::internal)?,
        _ => values.clone(),
    };
    let values = numbers_of::<Decimal128Type>(&values, &DataType::Decimal128(38, scale))?;
    let sums = slide(IntegerSum { values: &values, sum: 0, wraps: 0 }, ranges, |window, count| {
        (window.sum, window.wraps, count)
    });
    let too_large = || {
        Error::new(Code::LimitExceeded, format!("a sum does not fit {sum_type}")).hint("Store the column as a float.")
    };
    if operation == Operation::Average {
        let average = |(sum, wraps, count)| {
            (sum as f64 + wraps as f64 * 2f64.powi(128)) / (count as f64 * 10f64.powi(scale.into()))
        };
        return Ok(Arc::new(Float64Array::from_iter(sums.map(|window| window.map(average)))));
    }
    let fitting = if sum_type == DataType::Int64 {
        i64::MIN.into()..=i64::MAX.into()
    } else {
        1 - 10i128.pow(38)..=10i128.pow(38) - 1
    };
    let checked = |(sum, wraps, _)| if wraps == 0 && fitting.contains(&sum) { Ok(sum) } else { Err(too_large()) };
    let sums = sums.map(|window| window.map(checked).transpose()).collect::<Result<Decimal128Array>>()?;
    Ok(match sum_type {
        DataType::Int64 => Arc::new(sums.unary::<_, arrow_array::types::Int64Type>(|sum| sum as i64)),
        _ => Arc::new(sums.with_data_type(sum_type.clone())),
    })
}

/// Rows leave in the order in which they entered.
trait Window {
    fn enter(&mut self, row: usize);
    fn leave(&mut self, row: usize);
    fn clear(&mut self);
}

fn slide<W: Window, T>(
    mut window: W,
    ranges: &[Range<usize>],
    read: impl Fn(&W, usize) -> T,
) -> impl Iterator<Item = Option<T>> {
    let mut held = 0..0;
    ranges.iter().map(move |range| {
        if range.is_empty() {
            return None;
        }
        if range.start >= held.end {
            window.clear();
            held = range.start..range.start;
        }
        (held.start..range.start).for_each(|row| window.leave(row));
        (held.end..range.end).for_each(|row| window.enter(row));
        held = range.clone();
        Some(read(&window, range.len()))
    })
}

struct IntegerSum<'a> {
    values: &'a [i128],
    sum: i128,
    /// The true sum is this many times 2^128 more.
    wraps: i64,
}

impl IntegerSum<'_> {
    fn add(&mut self, term: i128) {
        let has_wrapped;
        (self.sum, has_wrapped) = self.sum.overflowing_add(term);
        self.wraps += i64::from(has_wrapped) * term.signum() as i64;
    }
}

impl Window for IntegerSum<'_> {
    fn enter(&mut self, row: usize) {
        self.add(self.values[row]);
    }

    fn leave(&mut self, row: usize) {
        self.add(-self.values[row]);
    }

    fn clear(&mut self) {
        (self.sum, self.wraps) = (0, 0);
    }
}

/// It is exact, so a value that has left leaves no rounding error behind.
struct FloatSum<'a> {
    values: &'a [f64],
    finite: ExactSum,
    /// The counts of positive and of negative infinities. A NaN counts as both.
    infinities: [isize; 2],
}

impl<'a> FloatSum<'a> {
    fn new(values: &'a [f64]) -> Self {
        Self { values, finite: ExactSum::default(), infinities: [0; 2] }
    }

    fn add(&mut self, value: f64, sign: isize) {
        if value.is_finite() {
            return self.finite.add(value * sign as f64);
        }
        self.infinities[0] += sign * isize::from(value != f64::NEG_INFINITY);
        self.infinities[1] += sign * isize::from(value != f64::INFINITY);
    }

    fn over(&self, count: usize) -> f64 {
        match self.infinities {
            [0, 0] => self.finite.over_count(count as f64),
            [_, 0] => f64::INFINITY,
            [0, _] => f64::NEG_INFINITY,
            _ => f64::NAN,
        }
    }
}

impl Window for FloatSum<'_> {
    fn enter(&mut self, row: usize) {
        self.add(self.values[row], 1);
    }

    fn leave(&mut self, row: usize) {
        self.add(self.values[row], -1);
    }

    fn clear(&mut self) {
        *self = Self::new(self.values);
    }
}

struct Extremes {
    compare: arrow_ord::ord::DynComparator,
    /// The rows that no later one beats, so the first is the best.
    candidates: VecDeque<usize>,
}

impl Window for Extremes {
    fn enter(&mut self, row: usize) {
        while self.candidates.back().is_some_and(|&earlier| (self.compare)(row, earlier).is_le()) {
            self.candidates.pop_back();
        }
        self.candidates.push_back(row);
    }

    fn leave(&mut self, row: usize) {
        if self.candidates.front() == Some(&row) {
            self.candidates.pop_front();
        }
    }

    fn clear(&mut self) {
        self.candidates.clear();
    }
}
