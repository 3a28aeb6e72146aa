//! Histories as padded lists.

use std::sync::Arc;

use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType, Int32Array, ListArray, PrimitiveArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field};
use featureloop_common::time::{Calendar, Day, SECOND_MICROS};

use crate::actions::Action;
use crate::{Pad, Rule, Timelines};

/// A list column of this many items stays in a core's cache on its way to the compressor.
const BATCH_ITEMS: usize = 1 << 17;
const MOST_BATCH_ROWS: usize = 1 << 13;

pub struct HistoryColumns {
    pub rule: Rule,
    pub calendar: Calendar,
    /// Int32, if it holds every item, or else Int64.
    pub item_type: DataType,
}

impl HistoryColumns {
    pub fn fields(&self) -> Vec<Field> {
        let list =
            |name: &str, item_type: &DataType| Field::new(name, DataType::new_list(item_type.clone(), false), false);
        let mut fields = vec![list("actions", &self.item_type), list("action_types", &DataType::Int32)];
        fields.extend(self.rule.with_times.then(|| list("action_ages", &DataType::Int32)));
        fields.extend(self.rule.with_length.then(|| Field::new("history_length", DataType::Int32, false)));
        fields
    }

    pub fn batch_size(&self) -> usize {
        (BATCH_ITEMS / self.rule.max_actions as usize).clamp(1, MOST_BATCH_ROWS)
    }

    /// One row for each customer and day. Neighbours that are equal cost only a copy.
    pub fn columns(&self, timelines: &mut Timelines, keys: &[(u32, Day)]) -> Vec<ArrayRef> {
        match self.item_type {
            DataType::Int32 => self.build::<Int32Type>(timelines, keys, |item| item as i32),
            _ => self.build::<Int64Type>(timelines, keys, |item| item),
        }
    }

    fn build<Item: ArrowPrimitiveType>(
        &self,
        timelines: &mut Timelines,
        keys: &[(u32, Day)],
        narrow: impl Fn(i64) -> Item::Native,
    ) -> Vec<ArrayRef> {
        let rule = &self.rule;
        let (mut items, mut kinds) = (Lists::<Item>::new(rule, keys.len()), Lists::<Int32Type>::new(rule, keys.len()));
        let mut ages = rule.with_times.then(|| Lists::<Int32Type>::new(rule, keys.len()));
        let (mut lengths, mut history) = (Vec::with_capacity(keys.len()), Vec::new());
        for run in keys.chunk_by(|first, second| first == second) {
            let (customer, day) = run[0];
            timelines.history(customer, day, &mut history);
            items.push(&history, run.len(), |action| narrow(action.item));
            kinds.push(&history, run.len(), |action| action.kind);
            if let Some(ages) = &mut ages {
                let start = self.calendar.start_of(day);
                // Rounded up, so that no age is the pad value.
                ages.push(&history, run.len(), |action| {
                    start.abs_diff(action.micros).div_ceil(SECOND_MICROS as u64) as i32
                });
            }
            lengths.extend(std::iter::repeat_n(history.len() as i32, run.len()));
        }
        let lengths = rule.with_length.then(|| Arc::new(Int32Array::from(lengths)) as ArrayRef);
        [items.finish(), kinds.finish()].into_iter().chain(ages.map(Lists::finish)).chain(lengths).collect()
    }
}

struct Lists<T: ArrowPrimitiveType> {
    pad: Pad,
    width: usize,
    values: Vec<T::Native>,
    offsets: Vec<i32>,
}

impl<T: ArrowPrimitiveType> Lists<T> {
    fn new(rule: &Rule, rows: usize) -> Self {
        let width = rule.max_actions as usize;
        Self { pad: rule.pad, width, values: Vec::with_capacity(rows * width), offsets: vec![0] }
    }

    fn push(&mut self, history: &[Action], copies: usize, value_of: impl Fn(&Action) -> T::Native) {
        let (start, zero) = (self.values.len(), T::Native::default());
        if self.pad == Pad::Left {
            self.values.resize(start + self.width - history.len(), zero);
        }
        self.values.extend(history.iter().map(value_of));
        if self.pad == Pad::Right {
            self.values.resize(start + self.width, zero);
        }
        let length = self.values.len() - start;
        (1..copies).for_each(|_| self.values.extend_from_within(start..start + length));
        self.offsets.extend((1..=copies).map(|copy| (start + copy * length) as i32));
    }

    fn finish(self) -> ArrayRef {
        let (item, values) =
            (Field::new_list_field(T::DATA_TYPE, false), PrimitiveArray::<T>::new(self.values.into(), None));
        Arc::new(ListArray::new(Arc::new(item), OffsetBuffer::new(self.offsets.into()), Arc::new(values), None))
    }
}
