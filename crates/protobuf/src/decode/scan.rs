//! One pass over a batch of messages, which sorts their fields into columns and applies the wire rules.

use std::collections::HashMap;

use arrow_array::BinaryArray;
use arrow_array::builder::BinaryBuilder;
use featureloop_common::prefetch::prefetch_all;
use featureloop_common::wire::{self, Value};
use featureloop_common::{Error, Limits, Result};

use crate::check;
use crate::converter::Context;
use crate::fault::{inside, invalid};
use crate::plan::{FieldPlan, Message, Shape};
use crate::scalar::WireType;
use crate::steps::Step;

const ROWS_AHEAD: usize = 4;
const BYTES_AHEAD: usize = 1024;

/// One field of all messages. A singular field has a place for each row, so the last occurrence wins by overwriting.
#[derive(Default)]
pub(super) struct Collected<'a> {
    /// As they are on the wire, for a field of numbers.
    pub numbers: Vec<u64>,
    /// For any other field.
    pub cells: Vec<&'a [u8]>,
    pub is_set: Vec<bool>,
    /// By row, the occurrences of a message that has several. Laid end to end, they are their merger.
    pub merged: HashMap<usize, Vec<u8>>,
    /// For a repeated field: zero, and then where each row's items end, or zero if it has none.
    pub ends: Vec<i32>,
}

impl<'a> Collected<'a> {
    fn new(field: &FieldPlan, rows: usize) -> Self {
        match field.shape {
            _ if field.node.is_none() => Self::default(),
            Shape::List | Shape::Map => Self { ends: vec![0; rows + 1], ..Self::default() },
            _ if field.wire_type.is_number() => {
                Self { numbers: vec![0; rows], is_set: vec![false; rows], ..Self::default() }
            }
            _ => Self { cells: vec![&[]; rows], is_set: vec![false; rows], ..Self::default() },
        }
    }

    #[inline(always)]
    fn add(&mut self, field: &FieldPlan, row: usize, value: Value<'a>, group: &'a [u8]) -> Result<()> {
        let is_repeated = !self.ends.is_empty();
        let number = match (field.wire_type, value) {
            (WireType::Varint, Value::Varint(number)) | (WireType::Fixed64, Value::Fixed64(number)) => number,
            (WireType::Fixed32, Value::Fixed32(number)) => number.into(),
            (WireType::Sized, Value::Sized(cell)) => return self.add_cell(field, row, cell),
            (WireType::Group, Value::GroupStart) => return self.add_cell(field, row, group),
            (wire_type, Value::Sized(packed)) if is_repeated && wire_type.is_number() => {
                let outcome = check::packed(packed, wire_type, &mut self.numbers);
                self.ends[row + 1] = self.numbers.len() as i32;
                return outcome;
            }
            (expected, _) => return Err(check::wrong_wire_type(value, expected)),
        };
        if is_repeated {
            self.numbers.push(number);
            self.ends[row + 1] = self.numbers.len() as i32;
        } else {
            (self.numbers[row], self.is_set[row]) = (number, true);
        }
        Ok(())
    }

    #[inline(always)]
    fn add_cell(&mut self, field: &FieldPlan, row: usize, cell: &'a [u8]) -> Result<()> {
        if !self.ends.is_empty() {
            self.push_cell(row, cell);
        } else if std::mem::replace(&mut self.is_set[row], true) && field.merges {
            return self.merge(row, cell);
        } else {
            self.cells[row] = cell;
        }
        Ok(())
    }

    #[inline(always)]
    fn push_cell(&mut self, row: usize, cell: &'a [u8]) {
        self.cells.push(cell);
        self.ends[row + 1] = self.cells.len() as i32;
    }

    #[cold]
    fn merge(&mut self, row: usize, cell: &'a [u8]) -> Result<()> {
        // An occurrence that is cut short must not be completed by the next.
        let previous = std::mem::replace(&mut self.cells[row], cell);
        check::fields(previous)?;
        self.merged.entry(row).or_insert_with(|| previous.to_vec()).extend(cell);
        Ok(())
    }

    #[cold]
    fn unset(&mut self, row: usize) {
        if let Some(is_set) = self.is_set.get_mut(row) {
            *is_set = false;
            self.cells.get_mut(row).into_iter().for_each(|cell| *cell = &[]);
            self.merged.remove(&row);
        }
    }
}

/// Gives the fields in the plan's order, and the unknown ones if the plan keeps them.
pub(super) fn scan<'a>(
    plan: &Message,
    messages: &[&'a [u8]],
    context: &mut Context,
) -> (Vec<Collected<'a>>, BinaryArray) {
    let mut scanner = Scanner {
        plan,
        limits: &context.options.limits,
        fields: plan.fields.iter().map(|field| Collected::new(field, messages.len())).collect(),
        chosen: vec![(usize::MAX, 0); plan.oneofs],
        unknown: Vec::new(),
    };
    let mut unknown_fields = BinaryBuilder::with_capacity(0, 0);
    for (row, message) in messages.iter().enumerate() {
        // The top level is the first to read its bytes, and each field's place follows from the one before.
        if let Some(coming) = messages.get(row + ROWS_AHEAD).filter(|_| plan.depth == 1) {
            prefetch_all(&coming[..coming.len().min(BYTES_AHEAD)]);
        }
        context.faults.or_default(row, scanner.scan(&plan.steps, row, message));
        if plan.keeps_unknown_fields {
            unknown_fields.append_option(Some(&scanner.unknown).filter(|bytes| !bytes.is_empty()));
            scanner.unknown.clear();
        }
    }
    (scanner.fields, unknown_fields.finish())
}

struct Scanner<'p, 'a> {
    plan: &'p Message,
    limits: &'p Limits,
    fields: Vec<Collected<'a>>,
    /// For each oneof, the last row that set a member, and that member.
    chosen: Vec<(usize, usize)>,
    /// Of the current row.
    unknown: Vec<u8>,
}

impl<'a> Scanner<'_, 'a> {
    #[inline(always)]
    fn scan(&mut self, steps: &[Step], row: usize, mut unread: &'a [u8]) -> Result<()> {
        while !unread.is_empty() {
            let start = unread;
            unread = match self.take_step(steps, row, start) {
                Some(rest) => rest,
                None => self.scan_field(row, start).map_err(|error| self.locate(start, error))?,
            };
        }
        Ok(())
    }

    /// Gives what follows the field; or `None`, having changed nothing, to leave it to [`Self::scan_field`].
    #[inline(always)]
    fn take_step(&mut self, steps: &[Step], row: usize, mut unread: &'a [u8]) -> Option<&'a [u8]> {
        let tag = usize::try_from(wire::varint(&mut unread).ok()?).ok()?;
        let (position, number) = match *steps.get(tag)? {
            Step::General => return None,
            Step::Varint(position) => (position, wire::varint_value(&mut unread).ok()?),
            Step::Fixed32(position) => (position, u32::from_le_bytes(wire::fixed(&mut unread).ok()?).into()),
            Step::Fixed64(position) => (position, u64::from_le_bytes(wire::fixed(&mut unread).ok()?)),
            Step::Sized(position) => {
                let (cell, field) = (wire::sized(&mut unread).ok()?, &mut self.fields[usize::from(position)]);
                match field.is_set.get_mut(row) {
                    Some(true) => return None,
                    Some(is_set) => (*is_set, field.cells[row]) = (true, cell),
                    None => field.push_cell(row, cell),
                }
                return Some(unread);
            }
        };
        let field = &mut self.fields[usize::from(position)];
        (field.numbers[row], field.is_set[row]) = (number, true);
        Some(unread)
    }

    /// Takes any field off the front of `start`, and gives what follows it.
    #[inline(never)]
    fn scan_field(&mut self, row: usize, start: &'a [u8]) -> Result<&'a [u8]> {
        let unread = &mut &*start;
        let (number, value) = wire::field(unread).map_err(invalid)?;
        let group = match value {
            Value::GroupStart => check::group(unread, number, self.plan.depth, self.limits)?,
            Value::GroupEnd => return Err(check::stray_group_end()),
            _ => &[],
        };
        let Some(position) = self.plan.position(number) else {
            if self.plan.keeps_unknown_fields {
                self.unknown.extend(&start[..start.len() - unread.len()]);
            }
            return Ok(unread);
        };
        let field = &self.plan.fields[position];
        // A member that was not picked still displaces one that was.
        if let Some(oneof) = field.oneof {
            let (chosen_row, rival) = std::mem::replace(&mut self.chosen[oneof], (row, position));
            if chosen_row == row && rival != position {
                self.fields[rival].unset(row);
            }
        }
        if field.node.is_some() {
            self.fields[position].add(field, row, value, group)?;
        }
        Ok(unread)
    }

    /// Names the field that starts `bytes`, if its tag can be read.
    #[cold]
    fn locate(&self, mut bytes: &[u8], error: Error) -> Error {
        let number =
            wire::varint(&mut bytes).ok().and_then(|tag| u32::try_from(tag >> 3).ok()).filter(|&number| number > 0);
        match number.map(|number| (number, self.plan.position(number))) {
            Some((_, Some(position))) => inside(self.plan.fields[position].descriptor.name(), error),
            Some((number, None)) => inside(&format!("#{number}"), error),
            None => error,
        }
    }
}
