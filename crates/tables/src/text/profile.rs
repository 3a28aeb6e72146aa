//! Finds a text column's type from all of its cells: each cell rules out the types that would change it.

use arrow_schema::{DataType, TimeUnit};
use featureloop_common::words::quoted;
use featureloop_common::{Code, Error, Result};

use super::{DateOrder, DecimalMark, TextOptions, number, time};
use crate::read::Hint;

/// How the cells of a column are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    Null,
    Boolean,
    Integer,
    Unsigned,
    Float(DecimalMark),
    Date(DateOrder),
    Time { order: DateOrder, has_nanoseconds: bool },
    Text,
}

impl Reading {
    pub fn data_type(self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Boolean => DataType::Boolean,
            Self::Integer => DataType::Int64,
            Self::Unsigned => DataType::UInt64,
            Self::Float(_) => DataType::Float64,
            Self::Date(_) => DataType::Date32,
            Self::Time { has_nanoseconds, .. } => DataType::Timestamp(
                if has_nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond },
                Some("UTC".into()),
            ),
            Self::Text => DataType::Utf8,
        }
    }
}

/// What programs write for a missing value. In a column of text these are text.
pub(crate) fn is_null_word(text: &str) -> bool {
    matches!(text, "" | "null" | "NULL" | "None" | "\\N" | "NA" | "N/A" | "#N/A" | "NaT")
}

/// Two rival readings of a column, such as day first and month first.
#[derive(Clone, Debug, Default)]
struct Rivals {
    /// For each, the first cell that it cannot read.
    refuted_by: [Option<Error>; 2],
    /// The first cell that both read, with different results.
    disputed: Option<Error>,
}

impl Rivals {
    fn is_possible(&self) -> bool {
        self.refuted_by.iter().any(Option::is_none)
    }

    fn observe<T: PartialEq>(&mut self, readings: [Option<T>; 2], describe: impl Fn(bool) -> Error) {
        for (refuted_by, _) in self.refuted_by.iter_mut().zip(&readings).filter(|(_, reading)| reading.is_none()) {
            refuted_by.get_or_insert_with(|| describe(false));
        }
        if matches!(&readings, [Some(first), Some(second)] if first != second) {
            self.disputed.get_or_insert_with(|| describe(true));
        }
    }

    /// The index of the reading to use, if one is left.
    fn winner(&self) -> Result<Option<usize>> {
        match (&self.refuted_by, &self.disputed) {
            ([None, None], Some(ambiguity)) => Err(ambiguity.clone()),
            (refuted_by, _) => Ok(refuted_by.iter().position(Option::is_none)),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Profile {
    hint: Hint,
    marks: [DecimalMark; 2],
    orders: [DateOrder; 2],
    is_mark_given: bool,
    has_values: bool,
    has_null_words: bool,
    may_be_boolean: bool,
    /// The least and the greatest value, while all are integers.
    integers: Option<(i128, i128)>,
    floats: Rivals,
    has_comma: bool,
    times: Rivals,
    has_time_of_day: bool,
    has_nanoseconds: bool,
}

impl Profile {
    pub fn new(hint: Hint, options: &TextOptions) -> Self {
        Self {
            hint,
            marks: options.decimal.map_or([DecimalMark::Point, DecimalMark::Comma], |mark| [mark; 2]),
            orders: options.date_order.map_or([DateOrder::Dmy, DateOrder::Mdy], |order| [order; 2]),
            is_mark_given: options.decimal.is_some(),
            has_values: false,
            has_null_words: false,
            may_be_boolean: true,
            integers: Some((0, 0)),
            floats: Rivals::default(),
            has_comma: false,
            times: Rivals::default(),
            has_time_of_day: false,
            has_nanoseconds: false,
        }
    }

    /// Whether the cells can still change the outcome.
    pub fn is_open(&self) -> bool {
        match self.hint {
            Hint::Identifier | Hint::Opaque => false,
            Hint::Time => true,
            Hint::Auto | Hint::Integer => {
                self.may_be_boolean || self.integers.is_some() || self.floats.is_possible() || self.times.is_possible()
            }
        }
    }

    /// Where commas divide cells, a comma inside one is not `comma_may_be_numeric`: `"1,2"` is more likely a list.
    pub fn observe(&mut self, cell: &str, comma_may_be_numeric: bool, locate: &dyn Fn(Error) -> Error) {
        if !self.is_open() {
            return;
        }
        let cell = cell.trim_ascii();
        if is_null_word(cell) {
            self.has_null_words |= !cell.is_empty();
            return;
        }
        self.has_values = true;
        if self.hint != Hint::Time {
            self.observe_number(cell, comma_may_be_numeric, locate);
        }
        if self.times.is_possible() {
            self.observe_time(cell, locate);
        }
    }

    fn observe_number(&mut self, cell: &str, comma_may_be_numeric: bool, locate: &dyn Fn(Error) -> Error) {
        self.may_be_boolean = self.may_be_boolean && number::boolean(cell).is_some();
        let integer = if self.hint == Hint::Integer { number::padded_integer(cell) } else { number::integer(cell) };
        self.integers =
            self.integers.zip(integer).map(|((least, greatest), value)| (least.min(value), greatest.max(value)));
        let is_exact_as_float = integer.is_some_and(|value| value.abs() < 1 << 53);
        if is_exact_as_float || !self.floats.is_possible() {
            return;
        }
        let has_comma = cell.contains(',');
        self.has_comma |= has_comma;
        let is_candidate = !has_comma || comma_may_be_numeric || self.is_mark_given || cell.contains('.');
        let readings = self.marks.map(|mark| number::float(cell, mark).filter(|_| is_candidate).map(f64::to_bits));
        self.floats.observe(readings, |_| {
            let reason = format!(
                "in {}, the mark may be a decimal one or set thousands apart, and the column does not show which",
                quoted(cell)
            );
            locate(Error::new(Code::AmbiguousInput, reason).hint("Pass --decimal comma or --decimal point."))
        });
    }

    fn observe_time(&mut self, cell: &str, locate: &dyn Fn(Error) -> Error) {
        let is_known = self.hint == Hint::Time;
        let readings = self.orders.map(|order| time::parse(cell, order, is_known));
        match readings.iter().flatten().next() {
            Some(written) => {
                self.has_time_of_day |= written.time.is_some();
                self.has_nanoseconds |= written.has_nanoseconds();
            }
            // It is a bad record, which the reader reports; the column still holds times.
            None if is_known => return,
            None => {}
        }
        self.times.observe(readings, |is_disputed| {
            let doubt = if is_disputed {
                "may have the day or the month first, and no date in the column shows which"
            } else {
                "has day and month in another order than other dates in the column"
            };
            locate(
                Error::new(Code::AmbiguousInput, format!("{} {doubt}", quoted(cell)))
                    .hint("Pass --date-order dmy or --date-order mdy."),
            )
        });
    }

    pub fn reading(&self) -> Result<Reading> {
        let time = |order| Reading::Time { order, has_nanoseconds: self.has_nanoseconds };
        match self.hint {
            Hint::Identifier | Hint::Opaque => return Ok(Reading::Text),
            Hint::Time => {
                let conflict = || self.times.refuted_by[0].clone().expect("both orders were refuted");
                return Ok(time(self.orders[self.times.winner()?.ok_or_else(conflict)?]));
            }
            _ if !self.has_values => return Ok(if self.has_null_words { Reading::Text } else { Reading::Null }),
            _ => {}
        }
        Ok(match self.integers {
            Some((least, greatest)) if least >= i64::MIN.into() && greatest <= i64::MAX.into() => Reading::Integer,
            Some((0, greatest)) if greatest <= u64::MAX.into() => Reading::Unsigned,
            Some(_) => Reading::Text,
            None if self.may_be_boolean => Reading::Boolean,
            // With no comma in sight, a point is a decimal point: `1.250` is not 1250, and `10.120.130.140` is text.
            None if !self.has_comma && self.floats.refuted_by[0].is_none() => Reading::Float(self.marks[0]),
            None => match (self.floats.winner()?.filter(|_| self.has_comma), self.times.winner()?) {
                (Some(winner), _) => Reading::Float(self.marks[winner]),
                (_, Some(winner)) if self.has_time_of_day => time(self.orders[winner]),
                (_, Some(winner)) => Reading::Date(self.orders[winner]),
                (None, None) => Reading::Text,
            },
        })
    }
}
