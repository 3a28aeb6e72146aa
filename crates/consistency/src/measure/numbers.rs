//! The metrics of numbers.

use arrow_array::types::{Decimal128Type, Float64Type};
use arrow_array::{Array, ArrayRef};
use arrow_buffer::ScalarBuffer;
use arrow_schema::DataType;
use featureloop_common::Result;
use featureloop_values::Element;

use super::columns::{both, numbers_of};
use super::distribution::Samples;
use super::plan::Tolerance;
use super::tally::{NumberSums, Spread};
use super::{BACKFILLED, Findings, LOGGED, Presence};
use crate::sum::ExactSum;

pub(super) trait Numbers {
    /// The nearest float.
    fn value(&self, side: usize, row: usize) -> f64;

    /// b - a, rounded only after subtracting; `None` when they are equal.
    fn difference(&self, a: usize, b: usize) -> Option<f64>;

    /// Gives the value of two rows that are finite and equal at a glance. It may pass over some that are.
    fn plainly_same(&self) -> impl Fn(usize, usize) -> Option<f64>;

    #[inline]
    fn agree(&self, a: usize, b: usize, tolerance: Tolerance) -> bool {
        self.difference(a, b)
            .is_none_or(|delta| tolerance.covers(self.value(LOGGED, a), self.value(BACKFILLED, b), delta))
    }
}

pub(super) struct Integers(pub [ScalarBuffer<i64>; 2]);

impl Numbers for Integers {
    fn plainly_same(&self) -> impl Fn(usize, usize) -> Option<f64> {
        let [logged, backfilled] = self.0.each_ref().map(|side| &side[..]);
        move |a, b| (logged[a] == backfilled[b]).then_some(logged[a] as f64)
    }

    #[inline]
    fn value(&self, side: usize, row: usize) -> f64 {
        self.0[side][row] as f64
    }

    #[inline]
    fn difference(&self, a: usize, b: usize) -> Option<f64> {
        let (a, b) = (self.0[LOGGED][a], self.0[BACKFILLED][b]);
        (a != b).then(|| (b.abs_diff(a) as f64).copysign(if b > a { 1.0 } else { -1.0 }))
    }
}

pub(super) struct Decimals {
    pub sides: [ScalarBuffer<i128>; 2],
    pub divisor: f64,
}

impl Numbers for Decimals {
    fn plainly_same(&self) -> impl Fn(usize, usize) -> Option<f64> {
        |a, b| (self.sides[LOGGED][a] == self.sides[BACKFILLED][b]).then(|| self.value(LOGGED, a))
    }

    fn value(&self, side: usize, row: usize) -> f64 {
        self.sides[side][row] as f64 / self.divisor
    }

    fn difference(&self, a: usize, b: usize) -> Option<f64> {
        let (a, b) = (self.sides[LOGGED][a], self.sides[BACKFILLED][b]);
        (a != b).then(|| (b.abs_diff(a) as f64 / self.divisor).copysign(if b > a { 1.0 } else { -1.0 }))
    }
}

pub(super) struct Floats {
    /// At the narrower precision.
    pub sides: [ScalarBuffer<f64>; 2],
    /// What 64-bit integers lost on becoming floats, so that they still compare exactly.
    pub remainders: Option<[Vec<f64>; 2]>,
    /// Servers narrow by way of FP32, and two roundings now and then give the neighbour of what one gives.
    rounded_twice: Option<[Vec<f64>; 2]>,
}

impl Floats {
    pub fn new(arrays: [&ArrayRef; 2], precision: Element, served: [Option<Element>; 2]) -> Result<Self> {
        let wide = both([LOGGED, BACKFILLED], |side| {
            let values = numbers_of::<Float64Type>(arrays[side], &DataType::Float64)?;
            Ok(
                match served[side]
                    .and_then(Element::fp8_values)
                    .filter(|_| *arrays[side].data_type() == DataType::UInt8)
                {
                    Some(table) => values.iter().map(|&code| f64::from(table[usize::from(code as u8)])).collect(),
                    None => values,
                },
            )
        })?;
        let narrowed = |side: usize| match (precision, arrays[side].data_type()) {
            (Element::Fp64, _) | (Element::Fp32, DataType::Float32) => wide[side].clone(),
            (Element::Fp32, _) => wide[side].iter().map(|&value| f64::from(value as f32)).collect(),
            _ => wide[side].iter().map(|&value| precision.nearest(value)).collect(),
        };
        let remainders_of = |side: usize| match arrays[side].data_type().is_integer() {
            true => {
                let exact = numbers_of::<Decimal128Type>(arrays[side], &DataType::Decimal128(38, 0))?;
                Ok(exact.iter().zip(&wide[side]).map(|(exact, &near)| (exact - near as i128) as f64).collect())
            }
            false => Ok(vec![0.0; arrays[side].len()]),
        };
        let has_long_integers =
            arrays.iter().any(|array| matches!(array.data_type(), DataType::Int64 | DataType::UInt64));
        let by_way_of_fp32 =
            |wide: &ScalarBuffer<f64>| wide.iter().map(|&value| precision.nearest(f64::from(value as f32))).collect();
        Ok(Self {
            sides: [LOGGED, BACKFILLED].map(narrowed),
            remainders: (precision == Element::Fp64 && has_long_integers)
                .then(|| both([LOGGED, BACKFILLED], remainders_of))
                .transpose()?,
            rounded_twice: (precision.width() < 4).then(|| wide.each_ref().map(by_way_of_fp32)),
        })
    }

    pub fn identify(&self, side: usize, row: usize, out: &mut Vec<u8>) {
        let value = self.sides[side][row];
        out.extend(if value.is_nan() { f64::NAN } else { value + 0.0 }.to_le_bytes());
        out.extend(self.remainders.iter().flat_map(|remainders| remainders[side][row].to_le_bytes()));
    }
}

impl Numbers for Floats {
    fn plainly_same(&self) -> impl Fn(usize, usize) -> Option<f64> {
        let ([logged, backfilled], is_exact) = (self.sides.each_ref().map(|side| &side[..]), self.remainders.is_none());
        // An infinity less itself is NaN.
        move |a, b| (is_exact && logged[a] - backfilled[b] == 0.0).then_some(logged[a])
    }

    #[inline]
    fn value(&self, side: usize, row: usize) -> f64 {
        self.sides[side][row]
    }

    #[inline]
    fn difference(&self, a: usize, b: usize) -> Option<f64> {
        let (x, y) = (self.sides[LOGGED][a], self.sides[BACKFILLED][b]);
        let lost = self.remainders.as_ref().map_or(0.0, |[logged, backfilled]| backfilled[b] - logged[a]);
        let is_equal = (x == y && lost == 0.0)
            || (x.is_nan() && y.is_nan())
            || self.rounded_twice.as_ref().is_some_and(|[logged, backfilled]| logged[a] == backfilled[b]);
        (!is_equal).then_some(y - x + lost)
    }
}

pub(super) fn measure(
    numbers: &impl Numbers,
    tolerance: Tolerance,
    rows: &Presence,
    findings: &mut Findings,
) -> Result<()> {
    let mut sums = NumberSums::default();
    // Nearly all values are the same on both sides, and those are summed and sketched once. Partners lie
    // anywhere, so this loop does little else than fetch them, and many fetches overlap.
    let (mut same, mut others, plainly_same) =
        (Vec::with_capacity(rows.both.len()), Vec::new(), numbers.plainly_same());
    for pair in &rows.both {
        match plainly_same(pair.rows().0, pair.rows().1) {
            Some(value) => same.push(value),
            None => others.push(*pair),
        }
    }

    let (mut own, mut deltas) = ([Samples::new(), Samples::new()], Samples::new());
    for pair in others {
        let (x, y) = (numbers.value(LOGGED, pair.rows().0), numbers.value(BACKFILLED, pair.rows().1));
        let Some(delta) = numbers.difference(pair.rows().0, pair.rows().1) else {
            match x.is_finite() {
                true => same.push(x),
                false => sums.non_finite += 1,
            }
            continue;
        };
        if !tolerance.covers(x, y, delta) {
            findings.mismatched.push(pair);
        }
        if x.is_finite() && y.is_finite() {
            own[LOGGED].push(x);
            own[BACKFILLED].push(y);
            deltas.push(delta);
            sums.add_difference(x.abs(), y.abs(), delta.abs());
        } else {
            sums.non_finite += 1;
        }
    }
    for (side, row) in rows.alone() {
        match numbers.value(side, row) {
            value if value.is_finite() => own[side].push(value),
            _ => sums.non_finite += 1,
        }
    }

    sums.rows += same.len() as u64;
    let same_sum = ExactSum::of_magnitudes(&same);
    (0..2).for_each(|_| sums.magnitudes.merge(&same_sum));
    deltas.push_zeros(same.len());
    let (tally, shared) = (&mut findings.tally, Samples::of(&same).finish());
    tally.numbers = Some(Box::new(sums));
    tally.add(Spread::Delta, deltas.finish())?;
    for (spread, own) in [Spread::Logged, Spread::Backfilled].into_iter().zip(own) {
        tally.add(spread, shared.clone())?;
        tally.add(spread, own.finish())?;
    }
    Ok(())
}

impl NumberSums {
    fn add_difference(&mut self, x: f64, y: f64, distance: f64) {
        self.rows += 1;
        self.magnitudes.add(x);
        self.magnitudes.add(y);
        if distance.is_finite() {
            self.differences.add(distance);
            let magnitude = x + y;
            self.relative_differences.add(if magnitude.is_finite() {
                2.0 * (distance / magnitude)
            } else {
                distance / x.midpoint(y)
            });
        } else {
            // Only opposite signs overflow, and then the distance is the two magnitudes.
            self.differences.add(x);
            self.differences.add(y);
            self.relative_differences.add(2.0);
        }
    }
}
