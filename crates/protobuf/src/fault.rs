//! What is wrong with one message, on its way up from the level that found it to its row.

use arrow_array::ArrayRef;
use featureloop_common::{Code, Error};

#[derive(Debug)]
pub struct Fault {
    pub row: usize,
    /// Its place has the field's path.
    pub error: Error,
}

pub(crate) fn invalid(reason: impl ToString) -> Error {
    Error::new(Code::InvalidMessage, reason.to_string())
}

/// Puts `step`, a field's name or an index in brackets, before the path of `error`.
#[cold]
pub(crate) fn inside(step: &str, error: Error) -> Error {
    error.at(|place| {
        place.field = Some(match place.field.take() {
            Some(rest) if rest.starts_with('[') => format!("{step}{rest}"),
            Some(rest) => format!("{step}.{rest}"),
            None => step.to_owned(),
        });
    })
}

#[derive(Default)]
pub(crate) struct Faults(Vec<Fault>);

impl Faults {
    #[cold]
    pub fn add(&mut self, row: usize, error: Error) {
        self.0.push(Fault { row, error });
    }

    /// The value; or after noting the error, a stand-in for a row that is to be dropped.
    #[inline(always)]
    pub fn or_default<T: Default>(&mut self, row: usize, result: Result<T, Error>) -> T {
        result.unwrap_or_else(|error| {
            self.add(row, error);
            T::default()
        })
    }

    /// A mark for the methods below, which change the faults that were added after it.
    pub fn mark(&self) -> usize {
        self.0.len()
    }

    pub fn put_in_field(&mut self, mark: usize, name: &str) {
        self.0[mark..].iter_mut().for_each(|fault| fault.error = inside(name, fault.error.clone()));
    }

    /// Moves faults from the items of lists to the rows that hold them.
    pub fn put_in_lists(&mut self, mark: usize, offsets: &[i32]) {
        for fault in &mut self.0[mark..] {
            let row = offsets.partition_point(|&start| start as usize <= fault.row) - 1;
            *fault =
                Fault { row, error: inside(&format!("[{}]", fault.row - offsets[row] as usize), fault.error.clone()) };
        }
    }

    /// Makes the rows with a fault null, so that a caller's function never sees a stand-in.
    pub fn hide(&self, mark: usize, values: &ArrayRef) -> Result<ArrayRef, Error> {
        let mut is_faulty = vec![false; values.len()];
        self.0[mark..].iter().for_each(|fault| is_faulty[fault.row] = true);
        arrow_select::nullif::nullif(values, &is_faulty.into()).map_err(Error::internal)
    }

    /// The first fault of each row, in the rows' order.
    pub fn finish(mut self) -> Vec<Fault> {
        self.0.sort_by_key(|fault| fault.row);
        self.0.dedup_by_key(|fault| fault.row);
        self.0
    }
}
