//! The groups and features of one kind of entity, and the encoding of its entities.

use arrow_array::builder::BinaryBuilder;
use arrow_array::{Array, ArrayRef, BinaryArray};
use featureloop_common::wire::{self, write_sized, write_sized_head};
use featureloop_common::{Code, Error, Result};

use crate::column::{Column, Kind, write_values};
use crate::query::DATA;

/// Stands for the row of an entity that a source does not have.
pub const ABSENT: u32 = u32::MAX;

pub struct Group {
    pub label: String,
    pub kind: Kind,
    /// Each one's label, and its default as a column of one row.
    pub features: Vec<(String, ArrayRef)>,
}

pub struct Layout {
    /// The fields that every message starts with.
    head: Vec<u8>,
    /// Each one's kind, and its features' defaults, encoded.
    groups: Vec<(Kind, Vec<Vec<u8>>)>,
}

pub struct Entities {
    /// Each is a whole `data` field of a message.
    pub data: BinaryArray,
    /// For each feature, how many of them took its default.
    pub defaults: Vec<u64>,
}

impl Layout {
    pub fn new(label: &str, keys: &[String], groups: &[Group]) -> Result<Self> {
        let mut layout = Self { head: Vec::new(), groups: Vec::new() };
        write_sized(1, label.as_bytes(), &mut layout.head);
        keys.iter().for_each(|key| write_sized(2, key.as_bytes(), &mut layout.head));
        for group in groups {
            let (mut schema, mut defaults) = (Vec::new(), Vec::new());
            write_sized(1, group.label.as_bytes(), &mut schema);
            for (label, default) in &group.features {
                write_sized(2, label.as_bytes(), &mut schema);
                let mut bytes = Vec::new();
                Column::new(group.kind, default)?.write(0, &mut bytes, &mut Vec::new());
                defaults.push(bytes);
            }
            write_sized(3, &schema, &mut layout.head);
            layout.groups.push((group.kind, defaults));
        }
        Ok(layout)
    }

    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// A key is its parts, each after a varint of its length. Each feature comes with the row of each entity in it.
    pub fn encode(&self, keys: &BinaryArray, features: &[(Column, &[u32])]) -> Result<Entities> {
        let (mut out, mut defaults) = (BinaryBuilder::new(), vec![0; features.len()]);
        let [mut data, mut content, mut scratch] = <[Vec<u8>; 3]>::default();
        for entity in 0..keys.len() {
            data.clear();
            let mut key = keys.value(entity);
            while let Ok(part) = wire::sized(&mut key) {
                write_sized(1, part, &mut data);
            }
            let mut features = features.iter().zip(&mut defaults);
            for (kind, group) in &self.groups {
                content.clear();
                for (default, ((column, rows), count)) in group.iter().zip(&mut features) {
                    match rows[entity] {
                        row if row != ABSENT && column.has(row as usize) => {
                            column.write(row as usize, &mut content, &mut scratch)
                        }
                        _ => {
                            content.extend_from_slice(default);
                            *count += 1;
                        }
                    }
                }
                write_values(2, kind.packed_field(), &content, &mut data);
            }
            if entity == 0 {
                // Entities are much alike, and growing would copy them all.
                out = BinaryBuilder::with_capacity(
                    keys.len(),
                    ((data.len() + data.len() / 8 + 16) * keys.len()).min(64 << 20),
                );
            }
            if out.values_slice().len() + data.len() > 1 << 30 {
                let error = Error::new(Code::LimitExceeded, "one batch of entities is over 1 GiB");
                return Err(error.hint("Are the defaults as long as they should be?"));
            }
            scratch.clear();
            write_sized_head(DATA, data.len(), &mut scratch);
            std::io::Write::write_all(&mut out, &scratch).map_err(Error::internal)?;
            out.append_value(&data);
        }
        Ok(Entities { data: out.finish(), defaults })
    }
}
