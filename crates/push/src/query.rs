//! Whole messages: a head of labels, and then entities.

use std::io::Write;

use arrow_array::builder::BinaryBuilder;
use arrow_array::{Array, BinaryArray};
use featureloop_common::wire::{self, Value};
use featureloop_common::{Code, Error, Result};

pub(crate) const DATA: u8 = 4;

/// Gathers entities into messages of one size, however they come.
pub struct Packer {
    head: Vec<u8>,
    size: usize,
    /// The entities that fill no message yet.
    waiting: Vec<u8>,
    count: usize,
}

impl Packer {
    pub fn new(head: &[u8], size: usize) -> Self {
        Self { head: head.to_vec(), size, waiting: Vec::new(), count: 0 }
    }

    /// Gives the messages that are now full.
    pub fn add(&mut self, entities: &BinaryArray) -> Result<BinaryArray> {
        let (offsets, messages) = (entities.value_offsets(), (self.count + entities.len()) / self.size);
        let bytes_of =
            |first: usize, end: usize| &entities.value_data()[offsets[first] as usize..offsets[end] as usize];
        let most_bytes = messages * self.head.len() + self.waiting.len() + bytes_of(0, entities.len()).len();
        if most_bytes > i32::MAX as usize {
            return Err(
                Error::new(Code::LimitExceeded, "a batch of messages is over 2 GiB").hint("Lower --intra-batch-size.")
            );
        }
        let (mut out, mut first) = (BinaryBuilder::with_capacity(messages, most_bytes), 0);
        for _ in 0..messages {
            let end = first + self.size - std::mem::take(&mut self.count);
            out.write_all(&self.head).and_then(|()| out.write_all(&self.waiting)).map_err(Error::internal)?;
            out.append_value(bytes_of(first, end));
            self.waiting.clear();
            first = end;
        }
        self.waiting.extend_from_slice(bytes_of(first, entities.len()));
        self.count += entities.len() - first;
        Ok(out.finish())
    }

    /// The last message, if there is one.
    pub fn finish(self) -> BinaryArray {
        BinaryArray::from_iter_values(Vec::from_iter((self.count > 0).then(|| [self.head, self.waiting].concat())))
    }
}

pub struct Query<'a> {
    /// All fields but the entities.
    pub head: Vec<u8>,
    /// Whole `data` fields.
    pub entities: Vec<&'a [u8]>,
}

impl<'a> Query<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self> {
        let mut query = Self { head: Vec::new(), entities: Vec::new() };
        while !bytes.is_empty() {
            let start = bytes;
            let (number, _) = sized_field(&mut bytes)?;
            let field = &start[..start.len() - bytes.len()];
            if number == DATA { query.entities.push(field) } else { query.head.extend_from_slice(field) }
        }
        if query.head.is_empty() { Err(no_query("it has no entity label")) } else { Ok(query) }
    }

    /// Divides the entities into runs, each of which makes a message of at most `limit` bytes.
    pub fn split(&self, limit: usize) -> Result<Vec<&[&'a [u8]]>> {
        let (mut runs, mut rest) = (Vec::new(), &self.entities[..]);
        while let [first, ..] = rest {
            let mut bytes = self.head.len();
            let fits = |entity: &&&[u8]| {
                bytes += entity.len();
                bytes <= limit
            };
            let count = rest.iter().take_while(fits).count();
            if count == 0 {
                let key = featureloop_common::words::quoted(&String::from_utf8_lossy(&key_values(first)?.join(&b'|')));
                let reason = format!(
                    "the entity {key} alone makes a message of {bytes} bytes, and a request has room for {limit}"
                );
                let hint = "Raise kafka.max.request.size, and the topic's max.message.bytes.";
                return Err(Error::new(Code::LimitExceeded, reason).hint(hint));
            }
            runs.extend(rest.split_off(..count));
        }
        Ok(runs)
    }
}

/// Of a whole `data` field.
pub fn key_values(mut entity: &[u8]) -> Result<Vec<&[u8]>> {
    fields_numbered(1, sized_field(&mut entity)?.1).collect()
}

/// Every field of these messages is sized.
#[inline]
pub(crate) fn sized_field<'a>(bytes: &mut &'a [u8]) -> Result<(u8, &'a [u8])> {
    match wire::field(bytes).map_err(no_query)? {
        (number @ ..=15, Value::Sized(content)) => Ok((number as u8, content)),
        (number, _) => Err(no_query(format!("it has an unknown field {number}"))),
    }
}

pub(crate) fn fields_numbered(wanted: u8, mut bytes: &[u8]) -> impl Iterator<Item = Result<&[u8]>> {
    let fields =
        std::iter::from_fn(move || (!bytes.is_empty()).then(|| sized_field(&mut bytes).inspect_err(|_| bytes = &[])));
    fields.filter_map(move |field| field.map(|(number, content)| (number == wanted).then_some(content)).transpose())
}

pub(crate) fn no_query(cause: impl std::fmt::Display) -> Error {
    Error::caused(Code::InvalidMessage, "this is not a message for the feature store", cause)
}
