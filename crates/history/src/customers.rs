//! Customer ids, which are 64-bit integers or text, and never null.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::ScalarBuffer;
use featureloop_common::hash::{hash_bytes, mix};
use foldhash::HashMap;

pub fn hash_customers(ids: &ArrayRef) -> Vec<u64> {
    match ids.as_string_opt::<i32>() {
        Some(texts) => (0..texts.len()).map(|row| hash_bytes(texts.value(row).as_bytes())).collect(),
        None => bits_of(ids).iter().map(|&id| mix(id)).collect(),
    }
}

fn bits_of(ids: &ArrayRef) -> ScalarBuffer<u64> {
    let data = ids.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// Numbers customers from 0, as they are met.
#[derive(Default)]
pub struct Customers {
    integers: HashMap<u64, u32>,
    texts: HashMap<Box<str>, u32>,
}

impl Customers {
    pub fn count(&self) -> usize {
        self.integers.len() + self.texts.len()
    }

    pub fn number(&mut self, ids: &ArrayRef) -> Vec<u32> {
        let Some(texts) = ids.as_string_opt::<i32>() else {
            let number_of = |&id: &u64| {
                let next = self.integers.len() as u32;
                *self.integers.entry(id).or_insert(next)
            };
            return bits_of(ids).iter().map(number_of).collect();
        };
        let number_of = |row: usize| {
            let (id, next) = (texts.value(row), self.texts.len() as u32);
            self.texts.get(id).copied().unwrap_or_else(|| *self.texts.entry(id.into()).or_insert(next))
        };
        (0..texts.len()).map(number_of).collect()
    }
}
