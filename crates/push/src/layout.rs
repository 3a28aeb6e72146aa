//! The groups and features of one kind of entity, and the encoding of its entities.

use std::ops::Range;

use arrow_array::builder::BinaryBuilder;
use arrow_array::{Array, ArrayRef, BinaryArray};
use featureloop_common::wire::{self, write_sized, write_sized_head};
use featureloop_common::{Code, Error, Result};

use crate::column::{Column, Kind, write_numbers, write_values};
use crate::query::DATA;

/// Numbers are fetched a column at a time for this many entities, and stay in the cache until those are written.
const TILE: usize = 64;

pub struct Group {
    pub label: String,
    pub kind: Kind,
    /// Each one's label, and its default as a column of one row.
    pub features: Vec<(String, ArrayRef)>,
}

pub struct Layout {
    /// The fields that every message starts with.
    head: Vec<u8>,
    /// Each one's kind, and its features' defaults.
    groups: Vec<(Kind, Vec<Column>)>,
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
                defaults.push(Column::new(group.kind, default)?);
            }
            write_sized(3, &schema, &mut layout.head);
            layout.groups.push((group.kind, defaults));
        }
        Ok(layout)
    }

    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// A key is its parts, each after a varint of its length. Each feature has a row for each key.
    pub fn encode(&self, keys: &BinaryArray, features: &[Column]) -> Result<Entities> {
        let (mut out, mut defaults) = (BinaryBuilder::new(), vec![0; features.len()]);
        let mut groups = self.groups_of(features, &mut defaults);
        let [mut data, mut content, mut scratch] = <[Vec<u8>; 3]>::default();
        for entity in 0..keys.len() {
            if entity % TILE == 0 {
                groups.iter_mut().for_each(|group| group.gather(entity..keys.len().min(entity + TILE)));
            }
            data.clear();
            let mut key = keys.value(entity);
            while let Ok(part) = wire::sized(&mut key) {
                write_sized(1, part, &mut data);
            }
            for group in &mut groups {
                content.clear();
                group.write(entity, &mut content, &mut scratch);
                write_values(2, group.kind.packed_field(), &content, &mut data);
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

    fn groups_of<'a>(&'a self, mut features: &'a [Column], mut counts: &'a mut [u64]) -> Vec<GroupEncoder<'a>> {
        let encoder = |(kind, defaults): &'a (Kind, Vec<Column>)| GroupEncoder {
            kind: *kind,
            features: features.split_off(..defaults.len()).unwrap_or_default(),
            defaults,
            default_counts: counts.split_off_mut(..defaults.len()).unwrap_or_default(),
            numbers: Vec::new(),
        };
        self.groups.iter().map(encoder).collect()
    }
}

struct GroupEncoder<'a> {
    kind: Kind,
    features: &'a [Column],
    defaults: &'a [Column],
    default_counts: &'a mut [u64],
    /// Of a packed kind: the current tile's, by entity and then by feature.
    numbers: Vec<u64>,
}

impl GroupEncoder<'_> {
    fn gather(&mut self, tile: Range<usize>) {
        if self.kind.packed_field().is_none() {
            return;
        }
        let width = self.features.len();
        self.numbers.resize(width * tile.len(), 0);
        for (index, column) in self.features.iter().enumerate() {
            let slots = self.numbers[index..].iter_mut().step_by(width);
            self.default_counts[index] += column.gather(tile.clone(), self.defaults[index].number(0), slots);
        }
    }

    /// Appends the values of an entity of the current tile.
    fn write(&mut self, entity: usize, out: &mut Vec<u8>, scratch: &mut Vec<u8>) {
        let width = self.features.len();
        if self.kind.packed_field().is_some() {
            return write_numbers(self.kind, &self.numbers[entity % TILE * width..][..width], out);
        }
        for (index, column) in self.features.iter().enumerate() {
            if column.has(entity) {
                column.write(entity, out, scratch);
            } else {
                self.defaults[index].write(0, out, scratch);
                self.default_counts[index] += 1;
            }
        }
    }
}
