//! A hash of an entity's values that does not depend on the order of groups and features, which the metadata service
//! changes from call to call.

use featureloop_common::hash::{hash_bytes, mix};
use featureloop_common::{Result, wire};
use foldhash::HashSet;

use crate::column::{STRINGS, VECTORS};
use crate::query::{fields_numbered, no_query, sized_field};

pub struct Digester {
    pub label: Vec<u8>,
    /// For each feature of each group, a hash of its name; `None` if it does not count.
    names: Vec<Vec<Option<u64>>>,
}

impl Digester {
    pub fn new(head: &[u8]) -> Result<Self> {
        let first = |bytes| fields_numbered(1, bytes).next().unwrap_or(Ok(&[]));
        let group = |schema| {
            let group = mix(hash_bytes(first(schema)?));
            fields_numbered(2, schema).map(|feature| Ok(Some(group ^ hash_bytes(feature?)))).collect()
        };
        let names = fields_numbered(3, head).map(|schema| group(schema?)).collect::<Result<_>>()?;
        Ok(Self { label: first(head)?.to_vec(), names })
    }

    /// Leaves out the features that `other` lacks.
    pub fn restrict_to(&mut self, other: &Self) {
        let known: HashSet<u64> = other.names.iter().flatten().flatten().copied().collect();
        self.names.iter_mut().flatten().for_each(|name| *name = name.filter(|name| known.contains(name)));
    }

    /// Of a whole `data` field, but for its key.
    pub fn digest(&self, mut entity: &[u8]) -> Result<u64> {
        let mut sum = 0u64;
        for (names, group) in self.names.iter().zip(fields_numbered(2, sized_field(&mut entity)?.1)) {
            let (mut values, mut names) = (sized_field(&mut group?)?.1, names.iter());
            while !values.is_empty() {
                let (field, mut content) = sized_field(&mut values)?;
                let mut add = |value: u64| {
                    let name = names.next().copied().flatten();
                    sum = sum.wrapping_add(name.map_or(0, |name| mix(mix(name.wrapping_add(field.into())) ^ value)));
                };
                match field {
                    STRINGS | VECTORS => add(hash_bytes(content)),
                    1 | 2 => content.as_chunks().0.iter().for_each(|bytes| add(u64::from_le_bytes(*bytes))),
                    _ => {
                        while !content.is_empty() {
                            add(wire::varint(&mut content).map_err(no_query)?);
                        }
                    }
                }
            }
        }
        Ok(sum)
    }
}
